"""Each operation of the mercury driver, and its requests against those that others have sent."""

from harness.drivers import NAMED
from harness.operations import IdleSite, host_frames, own_operations

MERCURY = NAMED["mercury"]
EPC = "300833B2DDD9014000000001"
TID = "E2801105200074C1A2B30901"
ACCESS, KILL = "11223344", "55667788"
NAMED_TAG = {"epc": EPC, "password": ACCESS}
TAG = {"epc": EPC, "tid": TID, "access_password": ACCESS, "kill_password": KILL}

# By how each starts.
NO_CAUSE_TO_SEND = {
    "the serial number without the option bytes": ["FF00101D1F"],
    "each port's power, which no setting has": ["FF016103"],
    "the M5e's forms": ["FF022201F4", "FF022203E8", "FF0329000000", "FF142803E803", "FF172403E803"],
    "an embedded write": ["FF1E2204"],
    "a select by option 1": ["FF1C2803E811", "FF1D2403E801", "FF202303E801", "FF182503E801",
                             "FF152603E801"],
    "a select by EPC, where the driver has the TID; the last test compares these": [
        "FF242803E888", "FF252403E888", "FF282303E888", "FF202503E888", "FF1D2603E888"],
    "an embedded read with a time-out of its own": ["FF14228810001700C8"],
    "a Silion stream without the notice of each round": ["FF13AA4D6F64756C6574656368AA4800BF"],
}


def use_thingmagic(site):
    assert site.result("mercury.get_version")["hardware"].startswith("18")
    assert site.result("mercury.get_serial")["serial"] == site.result("reader.info")["serial"]
    assert site.result("mercury.get_program") == {"program": "application"}
    assert site.result("mercury.get_protocol") == {"protocol": 5}
    site.sim.control("temperature", celsius=-5)
    assert site.result("mercury.get_temperature") == {"temperature_c": -5}
    assert site.changes("mercury.set_pin_direction", pin=2, direction="output") == {
        "output_pins": [2]}
    assert site.changes("mercury.set_power_mode", power_mode=2) == {"power_mode": 2}
    assert site.result("mercury.get_power_mode") == {"power_mode": 2}
    assert site.changes("mercury.set_antenna_check", on=True) == {"checks_antenna": True}
    assert site.result("mercury.get_option", option="check_antenna") == {"value": 1}

    assert {1, 8} <= set(site.result("mercury.get_regions")["codes"])
    assert site.changes("settings.set", region="etsi")["region_code"] == 8
    limits = {"frequency_min_khz": 865700, "frequency_max_khz": 866900, "frequency_step_khz": 600}
    assert site.changes("settings.set", **limits) == {"hop_table": [865700, 866300, 866900]}
    assert site.changes("settings.set", region="fcc")["region_code"] == 1
    assert site.changes("mercury.set_region", code=255)["region_code"] == 255
    assert site.result("mercury.get_region") == {"code": 255}
    site.result("mercury.set_hop_table", frequencies_khz=[920000, 918000])
    assert site.result("mercury.get_hop_table") == {"frequencies_khz": [920000, 918000]}
    assert site.changes("settings.set", power_dbm=20)["power_dbm"] == 20
    assert site.changes("settings.set", write_power_dbm=25)["write_power_dbm"] == 25
    assert site.result("mercury.get_power_range") == {
        "power_dbm": 20, "max_dbm": 31.5, "min_dbm": 5}
    assert site.changes("mercury.set_port_power", antenna=2, power_dbm=12.5,
                        write_power_dbm=15) == {
        "port_power_dbm": [20, 12.5, 20, 20], "port_write_power_dbm": [25, 15, 25, 25]}
    site.sim.control("antenna", number=4, connected=False)
    assert [port["connected"] for port in site.result("mercury.get_ports")["ports"]] == [
        True, True, True, False]
    assert site.changes("settings.set", session=1, q=6, link_profile=3) == {
        "session": 1, "target": "ab", "q": 6, "encoding": 3}
    site.result("mercury.set_dynamic_q")
    assert "q" not in site.sim.settings()
    assert site.changes("mercury.set_link", parameter="tari", value=1) == {"tari": 1}
    assert site.result("mercury.get_link", parameter="tari") == {"value": 1}
    assert site.error("mercury.get_default", key=6) == "unsupported"

    site.result("tag.write", bank="user", data="00EE")
    site.result("mercury.write_any_epc", new_epc="AAAABBBB")
    tag, = site.sim.tags()
    assert (tag["epc"], tag["user"][:4]) == ("AAAABBBB", "00EE")
    site.result("inventory.start")
    site.wait_fresh_tag()
    for baud in (38400, 115200):
        site.result("mercury.set_baud", baud=baud)
        site.wait_fresh_tag()
        assert site.sim.status()["baud"] == baud
    site.result("reader.reboot")
    site.wait_fresh_tag()


def use_m7e(site):
    site.result("settings.set", antennas=[1])
    assert site.error("settings.set", antennas=[2]) == "invalid_argument"
    assert site.changes("settings.set", link_profile=285) == {"rf_mode": 285}
    tags = site.result("mercury.timed_read", duration_ms=200)["tags"]
    assert [(tag["epc"], tag["antenna"]) for tag in tags] == [(EPC, 1)]
    site.result("tag.lock", area="user", action="lock", **NAMED_TAG)
    site.result("tag.kill", epc=EPC, password=KILL)
    assert site.sim.tags()[0]["killed"]
    site.result("inventory.start")
    site.wait_fresh_tag()
    site.result("inventory.stop")


def use_silion(site):
    assert site.result("mercury.get_version")["hardware"] == "31020020"
    assert site.changes("settings.set", antennas=[1, 2])["antennas"] == [1, 2]
    site.result("settings.set", antennas=[1])
    site.result("mercury.timed_read", duration_ms=500)
    site.result("tag.read", bank="user", **NAMED_TAG)
    assert site.result("settings.get")["power_dbm"] == 33
    assert site.changes("mercury.set_port_power", antenna=1, power_dbm=20, write_power_dbm=21)[
        "write_power_dbm"] == 21
    assert site.result("mercury.measure_return_loss", region_code=1)["data"]
    assert site.error("mercury.set_baud", baud=38400) == "unsupported"
    site.result("mercury.set_default", key=4, value="A5A55A5A")
    assert site.changes("mercury.set_default", key=6, value="00009600") == {"saved_baud": 38400}
    assert site.result("mercury.get_default", key=6)["data"].endswith("00009600")
    site.result("gpio.set", pin=2, level="high")
    site.sim.set_input(1, True)
    assert site.sim.output(2) and site.result("gpio.get")["pins"] == {"1": "high", "2": "low"}
    site.result("inventory.start")
    site.wait_fresh_tag()
    site.result("inventory.stop")


def test_every_operation_and_host_frame(rig):
    used, sent = set(), set()
    for use, options, sim in [
            (use_thingmagic, {"read_ms": 1000}, {"options": {"module": "m6e"}}),
            # With its search list not known, the driver gives it one.
            (use_m7e, {}, {"options": {"module": "hecto"}, "faults": {"lose_request": "61"}}),
            (use_silion, {}, {"options": {"module": "silion", "silion_antenna_option": True}})]:
        site = IdleSite(rig, MERCURY, {"inventory": {"mode": "stream"}, "options": options},
                        tags=[TAG], antennas=4, rate=50, **sim)
        site.result("inventory.stop")
        use(site)
        used |= site.used
        sent |= site.sent()
        site.gateway.stop()
        site.subscriber.clear()
    assert own_operations("mercury") <= used
    starts = tuple(start for frames in NO_CAUSE_TO_SEND.values() for start in frames)
    frames = host_frames("mercury")
    assert sorted(frames - sent ^ {frame for frame in frames if frame.startswith(starts)}) == []


def test_an_m7e_gets_the_mercury_apis_tag_commands_but_for_their_select(rig):
    site = IdleSite(rig, MERCURY, options={"module": "hecto"}, tags=[TAG])
    site.result("tag.read", bank="tid", words=6, **NAMED_TAG)
    site.result("tag.write", bank="user", data="12345678", **NAMED_TAG)
    site.result("tag.lock", area="user", action="lock", **NAMED_TAG)
    site.result("tag.kill", epc=EPC, password=KILL)
    # The API's select by EPC, with its option byte, and the metadata that its read asks for.
    ours_for_theirs = [("0000002060" + EPC, "0000000060" + TID), ("03E88804", "03E88802"),
                       ("03E8881400C0", "03E888120000")]
    for code in ("28", "24", "25", "26"):
        data, = (frame[6:-4] for frame in host_frames("mercury") if frame[4:12] == code + "03E888")
        for theirs, ours in ours_for_theirs:
            data = data.replace(theirs, ours)
        assert site.sim.requests(code)[0]["data"] == data
