"""Firmware that is less obliging than the simulator: it lacks commands, or answers slowly."""

import binascii
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import chafon, r600, run, wait_for

EPC = "E2004074850A0103163070E1"


def mu(*bodies):
    return b"".join(r600.frame(body, address=0) for body in bodies)


def qr4431(body):
    counted = len(bytes.fromhex(body)).to_bytes(2, "big") + bytes.fromhex(body)
    return b"\xEE" + counted + (binascii.crc_hqx(counted, 0xFFFF) ^ 0xFFFF).to_bytes(2, "big")


def chafon_hello(info):
    return [(chafon.frame("21", address), info) for address in (0, 0xFF)]


R600_HELLO = [(r600.frame("72", address), "A00501720109DE") for address in (1, 0xFF)]
R600_ROUND = [("A004018901D1", f"A0130189743000{EPC}3629 A00A018900001100000005B6")]
D840_HELLO = chafon_hello("1100210000160C034E001E0A01000000E651")
D840_ROUND = [("09000104", chafon.frame(f"01 01 01 01 0C {EPC} 6B"))]

# Identification and inventory, and nothing else.
BARE = {
    "r600": R600_HELLO + R600_ROUND,
    "mu": [("A0030072EB", "A0060072020301E2"),
           ("A007008A", mu("8A 10", f"8A 01 3000 {EPC} E60DF4B2 0DBBA0", "8A 12"))],
    "d840": D840_HELLO + D840_ROUND,
    "uhfreader18": chafon_hello("0D002100011708034E000D1EF4AB")
    + [("040001DB4B", chafon.frame(f"01 01 01 0C {EPC}"))],
    "rf1y": [("AA55017002730D", "BBDD057000312E302E35410D"),
             ("AA550211", "BBDD11010001CB013000112233445566778899001122C90D")],
    "qr4431": [(qr4431("0A"), qr4431("0A 00 020C 0103 01 0000")),
               ("EE000701", qr4431(f"01 00 01 01 06 3000 {EPC} 0000") + qr4431("01 FF 00 0000"))],
}


def test_readers_that_only_identify_and_take_inventory_are_read(rig, subscriber):
    readers = {name: {"driver": name, "port": rig.scripted(script).port}
               for name, script in BARE.items()}
    pushing = rig.scripted([(request, chafon.frame(f"EE 00 01 0C {EPC} 6B") + bytes.fromhex(reply))
                            for request, reply in D840_HELLO], D840_ROUND)
    readers["pushing"] = {"driver": "d840", "port": pushing.port}
    rig.gateway({"readers": readers})
    for name in readers:
        assert "error" not in subscriber.wait_state("online", name)
        subscriber.wait_tags(1, name)


def test_a_reader_that_answers_late_is_detected_at_the_first_try(rig):
    def info(driver):
        sim = sims[driver]
        return run("call", "--port", sim.port, "reader.info", status=0).stdout

    sims = {driver: rig.simulator(driver, faults={"late_ms": 180}) for driver in ("r600", "rf1y")}
    with ThreadPoolExecutor() as pool:
        for driver, reply in zip(sims, pool.map(info, sims)):
            assert f'"driver":"{driver}"' in reply


def r600_door(rig, settings, *exchanges):
    reader = rig.scripted(r600.HELLO, r600.IDLE, r600.script(*exchanges))
    return reader, rig.gateway({"readers": {"door": {"driver": "r600", "port": reader.port,
                                                     "settings": settings}}})


def restart_and_await_inventory(reader, gateway):
    gateway.stop()
    rounds = reader.got(r600.frame("89 01"))
    gateway.start()
    reader.wait_request(r600.frame("89 01"), rounds + 1)


def test_a_setting_that_cannot_be_asked_for_is_written_once(rig, subscriber):
    reader, gateway = r600_door(rig, {"region": "etsi"}, ("79", "79 11"), ("6A", "6A 11"),
                                ("77", "77 1E"), ("78 02 00 06", "78 10"))
    assert "error" not in subscriber.wait_state("online", "door")
    assert subscriber.result("settings.get", reader="door") == {
        "power_dbm": 30, "region": "etsi", "duty_cycle_percent": 100}
    restart_and_await_inventory(reader, gateway)
    assert reader.got(r600.frame("78 02 00 06")) == 1


def test_a_setting_that_the_reader_clamps_is_written_once(rig, subscriber):
    reader, gateway = r600_door(rig, {"power_dbm": 5}, ("77", "77 12"), ("76 05", "76 10"))
    assert "accepted 5, but then reported 18" in subscriber.wait_state("online", "door")["error"]
    restart_and_await_inventory(reader, gateway)
    assert reader.got(r600.frame("76 05")) == 1 and "then reported 18" in gateway.log()


@pytest.mark.parametrize("fault", [{"lose_reply": "77"}, {"lose_reply": "76"}], ids=str)
def test_one_lost_frame_neither_costs_a_setting_nor_repeats_it(rig, subscriber, fault):
    sim = rig.simulator("r600", faults=fault)
    rig.gateway({"readers": {"door": sim.reader_config(settings={"power_dbm": 17})}})
    assert "error" not in subscriber.wait_state("online", "door")
    assert len(sim.flash_writes()) == 1
    assert subscriber.result("settings.get", reader="door")["power_dbm"] == 17


@pytest.mark.parametrize("ports", [4, 8])
def test_a_short_list_of_powers_suits_an_r600_of_either_size(rig, ports):
    sim = rig.simulator("r600", antennas=ports)
    sim.result("settings.set", power_dbm=[10, 20])
    assert sim.settings()["power_dbm"] == [10, 20] + [30] * (ports - 2)
    assert sim.flash_writes() == ["power_dbm"]


@pytest.mark.parametrize("status, code", [(0x21, "reader_error"), (0x22, "antenna_error")])
def test_a_failed_measurement_is_no_return_loss(rig, status, code):
    sim = rig.simulator("r600", options={"return_loss_status": status})
    error = sim.call("r600.get_return_loss", frequency_khz=915000)["error"]
    assert (error["code"], error["vendor_code"]) == (code, status)


def test_a_qr4431_gets_its_region_again_after_a_power_cut(rig, subscriber):
    sim = rig.simulator("qr4431", options={"forgets_region": True})
    gateway = rig.gateway({"readers": {"desk": sim.reader_config(settings={"region": "fcc"})}})
    subscriber.wait_state("online", "desk")
    sim.control("reboot")
    wait_for(lambda: len(sim.requests("08")) == 2 and sim.settings()["region"] == "fcc", "fcc")
    gateway.stop()
    sim.control("reboot")
    wait_for(lambda: sim.settings()["region"] == "china", "the region to be lost")
    gateway.start()
    wait_for(lambda: sim.settings()["region"] == "fcc", "fcc")


def test_an_rf1y_is_read_and_set_in_the_form_of_gen2_parameters_that_it_has(rig):
    sim = rig.simulator("rf1y", options={"unpacked_gen2": True})
    wanted = {"session": 2, "target": "b", "q": 7}
    sim.result("settings.set", **wanted)
    for held in sim.settings(), sim.result("settings.get"):
        assert wanted.items() <= held.items()
    gen2 = {"q_mode": "static", "q": 5, "session": 0, "target": "a", "encoding": "miller_4",
            "link_frequency": "250khz", "tari": "6.25us"}
    sim.result("rf1y.set_gen2", **gen2)
    assert sim.requests("45")[-1]["hex"] == "AA5508450105000002000200490D"  # the manual's check
    # With these, the bytes that usually tell the forms apart are zero.
    for more in {}, {"encoding": "fm0", "tari": "25us"}:
        sim.result("rf1y.set_gen2", **{**gen2, **more})
        assert sim.result("rf1y.get_gen2") == {**gen2, **more}
