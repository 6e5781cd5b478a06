"""`read`, `call` and `detect` leave a reader as they found it."""

import json
import signal
import subprocess

import pytest

from harness import json_lines, run, wait_for
from harness.chafon import frame, hello, script
from harness.drivers import DRIVERS
from harness.process import assignments, check_sanitizers, environment, program

BOTH = pytest.mark.parametrize("driver", ["d840", "uhfreader18"])
TAGS = [{"epc": "3000AAAA", "user": "CAFE"}, {"epc": "4000BBBB"}]
# The data of uhfreader18's command 35: automatic, to Wiegand, one tag in 5 s.
BARRIER = "010005000105"


def set_flags(settings):
    return [word for pair in assignments(settings) for word in ("--set", pair)]


def read_until(rig, sim, is_done, *flags):
    """Runs `read` until its tags satisfy `is_done`, then presses Ctrl-C. Returns its log."""
    folder = rig.new_folder("read")
    with open(folder / "out", "w") as out, open(folder / "log", "w") as log:
        reading = subprocess.Popen([program(), "read", sim.port, "-d", sim.driver, *flags],
                                   stdout=out, stderr=log, env=environment())
    try:
        wait_for(lambda: is_done(json_lines((folder / "out").read_text().rpartition("\n")[0])),
                 (folder / "log").read_text)
        reading.send_signal(signal.SIGINT)
        assert reading.wait(60) == 0
    finally:
        reading.kill()
    check_sanitizers((folder / "log").read_text())
    return (folder / "log").read_text()


def read_all(rig, sim, *flags):
    epcs = sim.epcs()
    return read_until(rig, sim, lambda tags: {tag["epc"] for tag in tags} >= epcs, *flags)


def pushing(rig, driver, **more):
    return rig.simulator(driver, tags=TAGS, rate=50, options={"streaming": True}, **more)


def work_mode(sim):
    return sim.result(f"{sim.driver}.get_work_mode")


@BOTH
def test_looking_at_a_reader_that_reads_by_itself_writes_nothing(rig, driver):
    sim = pushing(rig, driver)
    assert work_mode(sim)["mode"] == "auto"
    assert sim.result("settings.get")["power_dbm"] == 30
    assert sim.result("reader.info")["driver"] == driver
    assert {tag["epc"] for tag in sim.result("inventory.once")["tags"]} <= sim.epcs()
    run("detect", sim.port, status=0)
    read_all(rig, sim)
    read_all(rig, sim, "-m", "stream")
    assert sim.flash_writes() == [] and sim.status()["reading"]


@BOTH
@pytest.mark.parametrize("epc, is_ok", [("3000AAAA", True), ("5000CCCC", False)])
def test_a_command_that_needs_answers_puts_the_mode_back(rig, driver, epc, is_ok):
    sim = pushing(rig, driver)
    found = work_mode(sim)
    assert sim.call("tag.read", epc=epc, bank="user", words=1)["ok"] == is_ok
    assert work_mode(sim) == found and sim.flash_writes() == ["work_mode"] * 2
    assert sim.result(f"{driver}.get_work_mode", "--set", "power_dbm=10") == found


def test_pushed_tags_do_not_pass_for_a_command_s_own(rig):
    sim = rig.simulator("d840", tags=TAGS, rate=2000, options={"streaming": True})
    listed = sim.result("d840.inventory", select_mask="40")["tags"]
    assert [tag["epc"] for tag in listed] == ["4000BBBB"]


@BOTH
def test_a_change_that_was_asked_for_stays(rig, driver):
    sim = pushing(rig, driver)
    sim.result("settings.set", "--set", "power_dbm=10", region="etsi")
    assert {"region": "etsi", "power_dbm": 30, "work_mode": 1}.items() <= sim.settings().items()
    sim.result(f"{driver}.set_work_mode", "--set", "power_dbm=10", mode="answer")
    assert {"power_dbm": 30, "work_mode": 0}.items() <= sim.settings().items()


def test_raw_reaches_a_reader_that_reads_by_itself(rig):
    sim = pushing(rig, "d840")
    assert sim.result("raw", code="4C", allow=["raw"])["code"] == "4C"
    assert sim.settings()["work_mode"] == 1
    sim.result("raw", "--set", "power_dbm=10", code="76", data="00", allow=["raw"])
    assert sim.settings()["work_mode"] == 0


def test_an_operation_overrules_a_setting_that_was_given_for_it(rig):
    sim = rig.simulator("d840")
    sim.result("d840.set_power", *set_flags({"power_dbm": 10, "link_profile": 3}), power_dbm=20)
    assert {"power_dbm": 20, "link_profile": 1}.items() <= sim.settings().items()


@pytest.mark.parametrize("mode", ["auto", "stream"])
def test_a_wiegand_output_is_never_turned_off(rig, mode):
    sim = rig.simulator("uhfreader18", tags=TAGS)
    sim.result("raw", code="35", data=BARRIER, allow=["raw"])
    assert "is stopped for as long as" in read_all(rig, sim, "-m", mode)
    assert [request["data"] for request in sim.requests("35")] == [
        BARRIER, "00" + BARRIER[2:], BARRIER]


@pytest.mark.parametrize("stored", ["answer", "trigger_low"])
@pytest.mark.parametrize("mode", ["poll", "stream", "buffer"])
def test_every_inventory_mode_leaves_what_a_d840_has_stored(rig, mode, stored):
    def everything():
        return [sim.result(f"d840.get_{what}")
                for what in ("work_mode", "heartbeat", "buffer_format")]

    sim = rig.simulator("d840", tags=TAGS)
    sim.result("d840.set_auto_parameters", filter_s=9, q=2, select_mask="E2", select_bank="tid",
               tid_words=2)
    sim.result("d840.set_work_mode", mode=stored)
    found = everything()
    read_all(rig, sim, "-m", mode, "--option", "heartbeat_s=60", "--set", "power_dbm=12")
    assert everything() == found and sim.settings()["power_dbm"] == 30
    assert "power" not in sim.flash_writes()


def test_a_stream_on_an_answering_uhfreader18_is_undone(rig):
    sim = rig.simulator("uhfreader18", tags=TAGS)
    sim.result("raw", code="35", data="000602010405", allow=["raw"])
    found = work_mode(sim)
    read_all(rig, sim, "-m", "stream")
    assert work_mode(sim) == found and not sim.requests("01")


def test_the_mode_is_put_back_after_a_reconnection_and_a_lost_request(rig):
    sim = pushing(rig, "d840")
    sim.fault(lose_reply="01")

    def is_polled_again(tags):
        if len(sim.requests("01")) < 2:
            return False
        sim.fault(lose_request="76")
        return True

    read_until(rig, sim, is_polled_again, "-m", "poll")
    assert [request["data"] for request in sim.requests("76")][-1] == "01"
    assert sim.settings()["work_mode"] == 1 and sim.flash_writes() == ["work_mode"] * 2


@pytest.mark.parametrize("driver", [driver for driver in DRIVERS if driver.name != "qr4431"],
                         ids=str)
def test_the_settings_of_read_are_put_back(rig, driver):
    sim = rig.simulator(driver.name, tags=TAGS, **driver.sim)
    found = sim.result("settings.get")
    trial = {key: value for key, value in driver.settings.items() if key != "beeper"}
    log = read_until(rig, sim, lambda tags: tags and trial.items() <= sim.settings().items(),
                     *set_flags(trial))
    assert sim.result("settings.get") == found and "error" not in log
    sim.control("reboot")
    wait_for(lambda: sim.call("settings.get").get("result") == found)


def test_ctrl_c_in_a_round_that_outlasts_the_stop(rig):
    sim = rig.simulator("d840", tags=TAGS, options={"streaming": True})
    read_until(rig, sim, lambda tags: sim.requests("18"), "-m", "buffer",
               "--option", "scan_time_ms=5500", "--set", "region=etsi")
    assert {"region": "fcc", "work_mode": 1}.items() <= sim.settings().items()


def test_a_write_power_that_was_off_is_turned_off_again(rig):
    sim = pushing(rig, "d840")
    read_all(rig, sim, "--set", "write_power_dbm=20")
    assert "write_power_dbm" not in sim.settings() and sim.settings()["work_mode"] == 1
    assert "link_profile" not in sim.flash_writes()


def test_a_band_with_no_name_is_put_back(rig):
    def info(band):
        return f"00 0117 08 03 {band} 0D 1E"

    reader = rig.scripted(hello("uhfreader18", info("3E 00")), script({
        "21": [info("3E 00")] * 3 + [info("4E 00")], "22 4E 00": "00", "22 3E 00": "00"}))
    assert reader.call("uhfreader18", "reader.info", "--set", "region=etsi")["ok"]
    assert [request for request in reader.requests if request[2] == 0x22] == [
        frame("22 4E 00"), frame("22 3E 00")]


def test_what_cannot_be_put_back_is_said(rig):
    sim = rig.simulator("d840")
    done = run("call", "--port", sim.port, "-d", "d840", "--set", "beeper=off", "reader.info")
    assert json.loads(done.stdout)["ok"] and "does not tell what its beeper was" in done.stderr

    automatic, answering = (f"00 {mode} 00 00 00 04 00" + "00" * 38 for mode in ("01", "00"))
    reader = rig.scripted(hello("d840"), script({
        "77": [automatic, automatic, answering], "76 00": "00", "76 01": "F9", "47": "00 31"}))
    done = run("call", "--port", reader.port, "-d", "d840", "gpio.get")
    assert "could not be left as it was found" in done.stderr


@BOTH
def test_a_streaming_gateway_tells_the_true_mode_and_goes_on(rig, subscriber, driver):
    sim = pushing(rig, driver)
    rig.gateway({"readers": {"door": sim.reader_config(inventory={"mode": "stream"})}})
    wait_for(lambda: sim.flash_writes().count("work_mode") == 2)
    written = sim.flash_writes()
    subscriber.wait_state("online", "door")
    assert subscriber.result(f"{driver}.get_work_mode", reader="door")["mode"] == "auto"
    assert sim.flash_writes() == written


def in_session_2_for_b(rig, driver):
    sim = rig.simulator(driver, tags=TAGS)
    sim.result("settings.set", session=2, target="b")
    return sim


@pytest.mark.parametrize("driver, code, skip", [("chafon_cf", "12", 1), ("mercury", "9B", 2)])
def test_the_session_is_put_back_although_that_request_is_lost(rig, driver, code, skip):
    sim = in_session_2_for_b(rig, driver)
    sim.fault(lose_request=code, skip=skip)
    sim.result("tag.read", epc=TAGS[0]["epc"], bank="user", word=0)
    assert sim.settings().items() >= {"session": 2, "target": "b"}.items()


@pytest.mark.parametrize("driver", ["m100", "chafon_cf", "mercury"])
def test_the_session_is_put_back_after_ctrl_c_in_a_search(rig, driver):
    sim = in_session_2_for_b(rig, driver)
    code = {"m100": "39", "chafon_cf": "03", "mercury": "29"}[driver]
    sim.fault(lose_reply=code)
    call = rig.process([program(), "call", "--port", sim.port, "--driver", driver, "tag.write",
                        f"epc={TAGS[0]['epc']}", "bank=user", "word=0", "data=BEEF"])
    wait_for(lambda: sim.requests(code), "the search")
    call.signal(signal.SIGINT)
    call.wait()
    assert sim.settings().items() >= {"session": 2, "target": "b"}.items()
