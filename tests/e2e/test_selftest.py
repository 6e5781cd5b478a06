"""reader.selftest says what a reader does, and leaves it as it was."""

import json

import pytest

from harness import chafon, json_lines, r600, run, wait_for
from harness.door import door
from harness.drivers import DRIVERS, having, settings_of
from harness.site import READER, Site, simulate

BY_NAME = {driver.name: driver for driver in DRIVERS}
CHAFONS = [BY_NAME["d840"], BY_NAME["uhfreader18"]]
EPC = "3074257BF7194E4000001A85"
OTHER = "3074257BF7194E4000001A86"
IDLE = {"inventory": {"mode": "off"}}
every_driver = pytest.mark.parametrize("driver", DRIVERS, ids=str)


def checks_of(report):
    checks = {check["name"]: check for check in report["checks"]}
    assert len(checks) == len(report["checks"])
    assert all(("reason" in check) == (check["result"] != "working") for check in checks.values())
    assert report["summary"] == {
        result: sum(check["result"] == result for check in checks.values())
        for result in ("working", "missing", "different", "skipped")}
    return checks


def faults(checks):
    return {name: check["result"] for name, check in checks.items()
            if check["result"] in ("missing", "different")}


def state_of(sim):
    status = sim.status()
    status["settings"] = settings_of(sim, *BY_NAME[sim.driver].drivers_own)
    kept = ("address", "baud", "outputs", "flash_writes", "settings", "reading")
    return ({key: status.get(key) for key in kept}, sim.tags(), sim.journal("output"),
            sim.journal("reboot"))


def selftest(sim, **args):
    """The checks of a complete test, which must have changed nothing."""
    before = state_of(sim)
    report = sim.result("reader.selftest", **args)
    assert report["complete"] and state_of(sim) == before
    return checks_of(report)


def scripted_selftest(reader, driver):
    reply = reader.call(driver, "reader.selftest")
    assert reply["ok"], reply
    return reply["result"]


def through_broker(site, *words):
    """`call` joins the pages."""
    return json.loads(run("call", "-c", site.gateway.config_path, "-r", READER, "reader.selftest",
                          *words).stdout)


@every_driver
def test_a_sound_reader_works_and_is_left_as_it_was(rig, driver):
    sim = simulate(rig, driver, tags=3 if driver.write_code else 1)  # else it cannot pick one
    checks = selftest(sim)
    assert faults(checks) == {} and not sim.requests(driver.write_code or "03")
    tried = {"identification", "tag.read", *(f"inventory.{mode}" for mode in driver.modes)}
    if driver.input_pin:
        tried |= {"gpio.get", "settings.power_dbm", "settings.region"}
    if driver.has_temperature:
        tried.add("temperature")
    if driver in CHAFONS or driver.name in ("uhfreader188", "swct"):
        tried.remove("inventory.stream")
        assert checks["inventory.stream"]["result"] == "skipped"
        assert "flash" in checks["inventory.stream"]["reason"]
    assert {checks[name]["result"] for name in tried} == {"working"}
    assert checks["inventory.poll"]["value"]["epc"] in sim.epcs()
    read = checks["tag.read"]["value"]
    assert read["tid"] == sim.tags(epc=read["epc"])[0]["tid"]

    for op in json.loads(run("describe", "--driver", driver.name).stdout)["ops"]:
        needs_nothing = op["args"] == [] and "clear" not in op["name"]
        if op["name"].startswith(f"{driver}.get_") and needs_nothing:
            assert checks[op["name"]]["result"] == "working"


@pytest.mark.parametrize("driver", [BY_NAME["mu"], BY_NAME["uhfreader18"]], ids=str)
def test_nothing_is_shown_of_inventory_without_a_tag(rig, driver):
    checks = selftest(simulate(rig, driver, tags=0))
    assert faults(checks) == {}
    assert {check["result"] for name, check in checks.items()
            if name.startswith(("inventory.", "tag."))} == {"skipped"}


def test_settings_that_the_reader_is_not_asked_for_are_not_called_working(rig):
    checks = selftest(rig.simulator("qr4431", tags=1))
    assert {check["result"] for name, check in checks.items()
            if name.startswith("settings.")} == {"skipped"}


@pytest.mark.parametrize("driver, sim, expected", [
    ("r600", {"firmware": "1.9"}, dict.fromkeys(
        ["temperature", "r600.get_temperature", "r600.get_fast_tid"], "missing")),
    ("r600", {"options": {"phase": True, "old_end_frames": True, "buffer_status": True}}, {}),
    ("r600", {"faults": {"echo": True, "split": True}}, {}),
    ("r600", {"faults": {"lose_reply": "77"}}, {}),
    ("mu", {"options": {"checks_antenna": False}}, {"mu.check_antenna": "missing"}),
    ("mu", {"options": {"acknowledges_start": "never", "acknowledges_stop": False,
                        "deaf_while_reading": True, "always_crc": True}}, {}),
    ("mu", {"options": {"plain_round": "refused", "multi_tag_blocks_access": True}},
     {"fallback": "different"}),
    ("d840", {"options": {"no_mixed_inventory": True, "no_work_mode": True}},
     {"d840.get_work_mode": "missing", "fallback": "different"}),
    ("d840", {"options": {"no_thermometer": True, "ignores_unknown": True}},
     dict.fromkeys(["temperature", "d840.get_temperature"], "missing")),
    ("d840", {"options": {"one_per_frame": True, "phase": True, "statistics_first": True}}, {}),
    ("uhfreader18", {"options": {"trailing_byte": True}}, {}),
    ("rf1y", {"options": {"deaf_while_streaming": True, "unpacked_gen2": True}}, {}),
    ("qr4431", {"options": {"crc": "xmodem", "length_counts_itself": True}}, {}),
    ("qr4431", {"options": {"self_test_fails": True}}, {"qr4431.get_info": "different"}),
], ids=str)
def test_firmware_variants(rig, driver, sim, expected):
    checks = selftest(rig.simulator(driver, tags=3, **sim))
    assert faults(checks) == expected
    assert checks["inventory.poll"]["result"] == checks["tag.read"]["result"] == "working"


def test_a_mu_that_is_set_for_gb_tags_keeps_its_profile(rig):
    sim = rig.simulator("mu", tags=0, tags_gb=2)
    sim.result("mu.set_link_profile", link_profile=218)
    checks = selftest(sim)
    assert faults(checks) == {} and checks["inventory.poll"]["value"]["protocol"] == "gb"
    assert checks["tag.read"]["result"] == "skipped"


@pytest.mark.parametrize("max_epc_bytes", [16, 62])
def test_a_d840_keeps_the_format_of_its_buffer(rig, max_epc_bytes):
    sim = rig.simulator("d840", tags=2)
    sim.result("d840.set_buffer_format", max_epc_bytes=max_epc_bytes)
    assert selftest(sim)["inventory.buffer"]["result"] == "working"


def test_a_missing_antenna_is_no_fault_of_the_driver(rig):
    sim = rig.simulator("r600", tags=1)
    sim.control("antenna", number=1, connected=False)
    checks = selftest(sim)
    assert faults(checks) == {} and "antenna" in checks["inventory.poll"]["reason"]


def test_replies_of_another_layout_are_different(rig):
    tag = "89 00 3000" + EPC + "4A"
    reader = rig.scripted(r600.HELLO, r600.script(
        ("6A", "6A D1 00"),             # a byte too many
        ("68", "68 010203"),            # too few
        ("77", "77 63"),                # 99 dBm
        ("7B", "7B 01 C8"),             # 200 C
        ("63", "64 03"),                # under another code
        ("60", "60 11"),                # refused
        ("75", "75 00"), ("8E", "8E 00"), ("86", "86 01"), ("92", "92 0000"), ("90", "90 38"),
        ("89 01", tag, "89 00 0001 00000001"), ("80 01", "80 41"), ("93", "93 10"),
        ("85 00 0C" + EPC, "85 41")))
    reader.answer({r600.frame("75"): r600.frame("75 00")[:-1] + b"\x00"})  # a wrong checksum
    checks = checks_of(scripted_selftest(reader, "r600"))
    assert faults(checks) == dict.fromkeys([
        "r600.get_link_profile", "r600.get_identifier", "settings.power_dbm", "r600.get_power",
        "temperature", "r600.get_temperature", "r600.get_antenna_detector", "gpio.get",
        "r600.get_antenna", "inventory.buffer", "tag.read"], "different")
    assert "2 bytes" in checks["r600.get_link_profile"]["reason"]
    assert checks["settings.power_dbm"]["value"] == {"power_dbm": 99}
    assert checks["gpio.get"]["vendor_code"] == 0x11
    assert checks["inventory.poll"]["value"]["epc"] == EPC


def test_firmware_that_ignores_nearly_everything_is_soon_done(rig):
    """The call's own time limit is the bound."""
    def frame(body):
        return r600.frame(body, address=0)

    reader = rig.scripted({frame("72"): frame("72 020301"), frame("8C"): frame("8C 10")})
    report = scripted_selftest(reader, "mu")
    checks = checks_of(report)
    assert report["complete"] and report["summary"]["missing"] >= 20
    assert [name for name, check in checks.items() if check["result"] == "working"] == [
        "identification", "mu.get_version"]


def test_a_reader_that_falls_silent_does_not_lack_commands(rig):
    reader = rig.scripted(r600.HELLO, {r600.frame("72"): [r600.frame("72 0801"), ""]})
    report = scripted_selftest(reader, "r600")
    assert not report["complete"] and faults(checks_of(report)) == {}
    assert report["summary"]["working"] == 1
    assert "no longer answers" in report["checks"][-1]["reason"]


def test_tags_of_an_unknown_layout_are_not_taken_for_an_empty_field(rig):
    reader = rig.scripted(chafon.hello("uhfreader18"),
                          chafon.script({"01": "01 02 0C" + EPC + "0C 0102"}))
    assert faults(checks_of(scripted_selftest(reader, "uhfreader18"))) == {
        "inventory.poll": "different"}


@pytest.mark.parametrize("fault", [{}, {"late_reply": "7E", "delay_ms": 1100}], ids=str)
def test_a_password_reaches_neither_report_nor_trace(rig, fault):
    site = Site(rig, BY_NAME["d840"], {"inventory": {"read": {"words": 1, "password": "5EC2E7AB"}}},
                tags=[{"epc": EPC, "access_password": "5EC2E7AB"}]).wait_online()
    site.result("d840.set_peek_password", password="C0FFEE42")
    if fault:
        site.sim.fault(**fault)
    report = through_broker(site)["result"]
    text = json.dumps(report).replace(" ", "")
    assert EPC in report["trace"].replace(" ", "") and "**" in report["trace"]
    assert "C0FFEE42" not in text and "5EC2E7AB" not in text
    assert checks_of(report)["d840.get_peek_password"]["value"] == {"password": "********"}


@pytest.mark.parametrize("driver", having("write_code"), ids=str)
@pytest.mark.parametrize("user_bytes, bank", [(64, "user"), (0, "epc")])
def test_a_spare_tag_is_written_and_put_back(rig, driver, user_bytes, bank):
    sim = simulate(rig, driver, tags=[OTHER, {"epc": EPC, "user_bytes": user_bytes}])
    check = selftest(sim, write=EPC)["tag.write"]
    assert check["result"] == "working", check
    assert (check["value"]["bank"], check["value"]["restored"]) == (bank, True)
    assert len(sim.requests(driver.write_code)) == 2


@pytest.mark.parametrize("tags", [
    [OTHER], [EPC, EPC], [{"epc": EPC, "user_bytes": 0}, EPC[:-4] + "E57A"],
], ids=["absent", "two", "its_new_epc_is_taken"])
def test_nothing_is_written_unless_the_tag_stays_one(rig, tags):
    sim = rig.simulator("r600", tags=tags)
    assert selftest(sim, write=EPC)["tag.write"]["result"] == "skipped"
    assert not sim.requests("82")


@pytest.mark.parametrize("fault, result", [
    ({"lose_reply": "03"}, ("working", "missing", "different")),
    ({"lose_request": "03", "skip": 1}, ("working",)),
], ids=["answer_lost", "restoring_lost"])
def test_the_tag_is_put_back_though_a_frame_is_lost(rig, fault, result):
    sim = rig.simulator("rf1y", tags=[{"epc": EPC, "user": "CAFE"}], faults=fault)
    check = selftest(sim, write=EPC)["tag.write"]
    assert check["result"] in result
    assert (check["value"]["data"], check["value"]["restored"]) == ("CAFE", True)


@every_driver
def test_a_gateway_gives_checks_and_trace_and_reads_on(rig, driver):
    site = Site(rig, driver, tags=3, rate=100).wait_online()
    site.wait_fresh_tag()
    flash_writes = site.sim.flash_writes()
    report = through_broker(site)["result"]
    assert faults(checks_of(report)) == {}
    site.wait_fresh_tag()
    assert site.sim.flash_writes() == flash_writes
    decoded = json_lines(run("decode", "--driver", driver.name, stdin=report["trace"]).stdout)
    assert {line["epc"] for line in decoded if "epc" in line} & site.sim.epcs()


@pytest.mark.parametrize("driver", CHAFONS, ids=str)
def test_a_stream_that_is_kept_in_flash_is_not_stopped(rig, driver):
    site = Site(rig, driver, {"inventory": {"mode": "stream"}}, tags=3, rate=100).wait_online()
    site.wait_fresh_tag()
    flash_writes = site.sim.flash_writes()
    checks = checks_of(through_broker(site)["result"])
    assert [name for name, check in checks.items() if check["result"] != "skipped"] == [
        "identification", f"{driver}.get_info", f"{driver}.get_work_mode", "inventory.stream"]
    assert faults(checks) == {} and "flash" in checks["inventory.poll"]["reason"]
    site.wait_fresh_tag()
    assert site.sim.flash_writes() == flash_writes


@pytest.mark.parametrize("options", [{}, {"no_work_mode": True}], ids=str)
@pytest.mark.parametrize("driver", CHAFONS, ids=str)
def test_a_reader_that_reads_by_itself_is_only_listened_to(rig, driver, options):
    sim = simulate(rig, driver, tags=1, rate=100, options={"streaming": True, **options})
    checks = selftest(sim)
    assert checks["inventory.stream"]["result"] == "working"
    assert list(faults(checks)) == [f"{driver}.get_work_mode"] * len(options)
    assert "flash" in checks["inventory.poll"]["reason"]


def test_a_reader_that_reads_by_itself_is_left_alone_with_no_tag_too(rig):
    checks = selftest(rig.simulator("d840", tags=0, options={"streaming": True}), write=EPC)
    assert {checks[name]["result"] for name in ("inventory.stream", "tag.write")} == {"skipped"}


def test_a_pulse_ends_during_the_test(rig):
    site = door(rig, reader=IDLE, tags=0)
    for op, args in (("gpio.set", {"pin": 3, "level": "high", "duration_ms": 300}),
                     ("reader.selftest", {})):
        site.subscriber.publish(site.subscriber.topic("cmd", READER), {"op": op, "args": args})
    wait_for(lambda: len(site.subscriber.payloads(site.subscriber.topic("reply", READER))) == 2,
             "both replies")
    pulse_end = site.sim.journal("output")[-1]
    assert not pulse_end["high"] and pulse_end["time_us"] < site.sim.requests("80")[-1]["time_us"]


def test_a_reader_on_a_shared_bus_is_not_made_to_stream(rig, subscriber):
    sim = simulate(rig, BY_NAME["mu"], address=[1, 2], tags=1)
    gateway = rig.gateway({"readers": {f"r{n}": sim.reader_config(address=n) for n in (1, 2)}})
    subscriber.wait_state("online", "r1")
    subscriber.wait_state("online", "r2")
    reply = json.loads(run("call", "-c", gateway.config_path, "-r", "r1", "reader.selftest").stdout)
    checks = checks_of(reply["result"])
    assert faults(checks) == {} and "shared bus" in checks["inventory.stream"]["reason"]


def test_writing_needs_an_id_and_runs_once(rig):
    site = door(rig, reader=IDLE, tags=[EPC])
    site.subscriber.publish(site.subscriber.topic("cmd", READER),
                            {"op": "reader.selftest", "args": {"write": EPC}})
    refusal, = wait_for(lambda: site.subscriber.payloads(site.subscriber.topic("reply", READER)),
                        "the refusal")
    assert refusal["error"]["code"] == "bad_request" and not site.sim.requests("82")
    first, again = (through_broker(site, "--id", "a", f"write={EPC}") for _ in range(2))
    assert checks_of(first["result"])["tag.write"]["result"] == "working"
    assert again["replayed"] and again["result"] == first["result"]
    assert len(site.sim.requests("82")) == 2


@pytest.mark.parametrize("pattern", ["tag.write", "tag.*"])
def test_writing_does_not_get_round_commands_deny(rig, pattern):
    site = door(rig, {"commands": {"deny": [pattern]}}, IDLE, tags=[EPC])
    assert site.error("reader.selftest", write=EPC) == "forbidden"
    assert site.error("reader.selftest", write=EPC, limit=5) == "forbidden"
    assert site.error("reader.selftest", write="") == "invalid_argument"
    assert site.command("reader.selftest")["ok"] and not site.sim.requests("82")
