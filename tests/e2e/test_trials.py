"""A trial judges whether a reader still works, and warns of what it cannot judge."""

import pytest

from harness import free_port, r600, wait_for
from harness.drivers import DRIVERS, MODES, having
from harness.remote import desire, in_force, patched, refusal
from harness.site import READER, Site

BY_NAME = {driver.name: driver for driver in DRIVERS}
R600 = BY_NAME["r600"]


def reading_site(rig, driver, reader=None, config=None, **sim):
    rights = {"remote": {"ports": [f"{rig.folder}/*/tty*", "tcp://127.0.0.1:*"]}}
    site = Site(rig, driver, reader, {**rights, **(config or {})}, **{"tags": 2, "rate": 50, **sim})
    return site.wait_online()


def change(**block):
    return {"readers": {READER: block}}


def rolled_back(site, patch):
    """The reason. The reader must have its old block again, and be reading with it."""
    before = in_force(site.subscriber)
    message = refusal(site.subscriber, patch)[1]
    assert message.startswith(f"rolled back: readers.{READER}")
    assert in_force(site.subscriber) == before
    info = site.result("reader.info")
    assert (info["state"], info["inventory"]) == ("online", "running")
    site.wait_fresh_tag()
    return message


def warnings(site, patch):
    return patched(site.subscriber, patch).get("warnings", [])


@pytest.mark.parametrize("name, ports, antennas, mode", [
    ("r600", 4, [1, 7], "poll"), ("r600", 2, [1, 3], "poll"), ("r600", 4, [1, 7], "buffer"),
    ("qr4431", 1, [1, 2], "poll"), ("mu", 4, [1, 7], "poll"), ("d840", 4, [1, 7], "poll"),
    ("rf1y", 4, [1, 7], "stream")])
def test_an_antenna_that_the_reader_lacks_is_rolled_back(rig, name, ports, antennas, mode):
    site = reading_site(rig, BY_NAME[name], {"inventory": {"mode": mode}}, antennas=ports)
    assert "setting antennas" in rolled_back(site, change(settings={"antennas": antennas}))
    assert site.error("settings.set", antennas=antennas)
    site.wait_fresh_tag()
    assert "error" not in site.result("reader.info")


@pytest.mark.parametrize("name, antennas", [("r600", [1, 7]), ("qr4431", [1, 2])])
def test_a_gateway_starts_with_such_an_antenna_and_shows_the_fault(rig, name, antennas):
    site = reading_site(rig, BY_NAME[name], {"settings": {"antennas": antennas}})
    assert f"antenna {antennas[1]}: the reader has no such" in site.result("reader.info")["error"]
    assert warnings(site, change(settings={"antennas": [1]})) == []
    site.wait_fresh_tag()


@pytest.mark.parametrize("driver, mode", [
    (driver, mode) for driver, mode in MODES if driver.antenna_events and mode != "buffer"],
    ids=str)
def test_a_move_to_an_empty_antenna_port_is_rolled_back(rig, driver, mode):
    site = reading_site(rig, driver, {"inventory": {"mode": mode}}, antennas=4)
    site.sim.control("antenna", number=3, connected=False)
    message = rolled_back(site, change(settings={"antennas": [3]}))
    assert "was reading" in message and "antenna" in message.rpartition(": ")[2]


@pytest.mark.parametrize("name", ["r600", "mu", "d840", "qr4431"])
def test_an_empty_port_beside_one_that_works_is_a_warning(rig, name):
    site = reading_site(rig, BY_NAME[name], antennas=4)
    site.sim.control("antenna", number=3, connected=False)
    assert warnings(site, change(settings={"antennas": [1, 3]})) == [
        "readers.door: the reader has a fault: antenna 3 is not connected"]
    site.wait_fresh_tag()


@pytest.mark.parametrize("name, wrong", [
    ("r600", "mu"), ("mu", "r600"), ("d840", "uhfreader18"), ("uhfreader18", "rf1y"),
    ("rf1y", "qr4431"), ("qr4431", "d840")])
def test_a_wrong_driver_is_rolled_back(rig, name, wrong):
    assert "was online" in rolled_back(reading_site(rig, BY_NAME[name]), change(driver=wrong))


@pytest.mark.parametrize("block, cause", [
    ({"baud": 38400}, "at 38400 baud"), ({"address": 9}, "to address 9"),
    ({"address": 9, "driver": "auto"}, "to address 9"), ({"port": "missing"}, "no/tty"),
    ({"port": "closed"}, "refused")], ids=str)
def test_a_wrong_connection_is_rolled_back(rig, block, cause):
    ports = {"missing": f"{rig.folder}/no/tty", "closed": f"tcp://127.0.0.1:{free_port()}"}
    if "port" in block:
        block = {"port": ports[block["port"]]}
    assert cause in rolled_back(reading_site(rig, R600), change(**block))


@pytest.mark.parametrize("answer, cause", [(["80 11"], "failed"), ([], "did not answer")],
                         ids=["refused", "ignored"])
def test_inventory_that_the_firmware_does_not_take_is_rolled_back(rig, subscriber, answer, cause):
    request, block = ("80 01", {"mode": "buffer"}) if answer else ("8C 8D", {"tid": True})
    reader = rig.scripted(r600.HELLO, r600.IDLE, r600.script(
        (request, *answer), ("75", "75 00"), ("8C 00", "8C 10")))
    rig.gateway({"readers": {READER: {"driver": "r600", "port": reader.port}}})
    subscriber.wait_state("online", READER)
    message = refusal(subscriber, change(inventory=block))[1]
    assert "was reading" in message and cause in message
    assert "error" not in subscriber.result("reader.info", reader=READER)


def test_an_overlay_is_rejected_whole(rig):
    site = reading_site(rig, BY_NAME["d840"])
    site.sim.control("antenna", number=2, connected=False)
    desire(site.subscriber, 1, change(settings={"antennas": [2], "power_dbm": 11}))
    event = site.subscriber.wait_event("config_rejected", desired_revision=1)
    assert (event["code"], event["rolled_back"]) == ("antenna_error", True)
    assert site.sim.settings()["power_dbm"] != 11


@pytest.mark.parametrize("driver, mode", MODES, ids=str)
def test_good_changes_pass_with_no_tag_in_the_field(rig, driver, mode):
    site = reading_site(rig, driver, {"inventory": {"mode": "off"}}, tags=0)
    for block in ({"inventory": {"mode": mode}}, {"rts": False, "settings": {"power_dbm": 19}},
                  {"inventory": {"mode": "off"}}):
        assert warnings(site, change(**block)) == []
    assert site.result("reader.info")["inventory"] == "stopped"


@pytest.mark.parametrize("driver", having("other_baud"), ids=str)
def test_a_reader_is_found_again_at_its_rate_and_through_a_lost_reply(rig, driver):
    site = reading_site(rig, driver, {"baud": driver.other_baud}, baud=driver.other_baud)
    site.sim.fault(lose_reply=site.sim.requests()[0]["code"])
    assert warnings(site, change(baud=None, driver="auto")) == []
    assert site.result("reader.info")["baud"] == driver.other_baud


def test_a_reader_is_found_again_at_the_address_that_a_command_gave_it(rig):
    site = reading_site(rig, R600, {"address": 1}, {"commands": {"allow": ["link"]}})
    site.result("r600.set_address", address=5)
    assert warnings(site, change(rts=False)) == []
    assert site.result("reader.info")["address"] == 5


def test_a_wrong_address_on_a_bus_is_rolled_back(rig, subscriber):
    sim = rig.simulator(address=[1, 2], tags=1, rate=50)
    rig.gateway({"readers": {"a": sim.reader_config(address=1), "b": sim.reader_config(address=2)}})
    for name in "ab":
        subscriber.wait_state("online", name)
    assert "readers.b: the reader was online" in refusal(
        subscriber, {"readers": {"b": {"address": 3}}})[1]
    for name in "ab":
        assert subscriber.result("reader.info", reader=name)["inventory"] == "running"


def test_a_trigger_that_waits_and_a_removal_pass(rig):
    site = reading_site(rig, R600)
    site.sim.set_input(1, False)
    assert warnings(site, change(inventory={"trigger": {"pin": 1, "level": "high"}})) == []
    assert site.result("reader.info")["inventory"] == "waiting"
    assert "antenna 7" in refusal(site.subscriber, change(settings={"antennas": [1, 7]}))[1]
    assert warnings(site, {"readers": {READER: None}}) == []


def test_a_reader_that_could_not_read_before_does_not_undo_a_change(rig):
    site = reading_site(rig, R600)
    site.sim.control("antenna", number=1, connected=False)
    wait_for(lambda: "error" in site.subscriber.status(READER), "the fault")
    warning, = warnings(site, change(settings={"power_dbm": 19}))
    assert warning.startswith("readers.door: the reader cannot read: ")


def test_what_cannot_be_tried_is_in_the_reply_and_the_event(rig):
    site = reading_site(rig, R600)
    silent = rig.simulator(faults={"silent": True})
    new = {"gone": {"port": f"{rig.folder}/no/tty"}, "mute": {"port": silent.port}}
    gone, mute = sorted(warnings(site, {"readers": new}))
    assert gone.startswith("readers.gone: the reader is offline") and "no/tty" in gone
    assert mute.startswith("readers.mute: the change could not be tried")
    assert sorted(site.subscriber.wait_event("config_applied")["warnings"]) == [gone, mute]

    site.sim.control("unplug")
    site.wait_state("offline")
    warning, = warnings(site, change(settings={"antennas": [1, 7]}))
    assert warning.startswith("readers.door: the reader is offline")


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_a_zone_on_an_antenna_that_is_not_read_is_a_warning(rig, driver):
    site = reading_site(rig, driver)
    warning, = warnings(site, {"presence": {"zones": {"in": ["door:1"], "far": ["door:7"]}}})
    assert warning.startswith("readers.door: presence.zones.far names antenna 7, but the reader "
                              "reads only on antenna")
    assert warnings(site, change(settings={"power_dbm": 19})) == []


def test_a_side_or_a_zone_that_loses_its_antenna_is_a_warning(rig):
    site = reading_site(rig, R600, config={"presence": {"zones": {"in": ["door:1"]}}})
    warning, = warnings(site, change(**{"pass": {"sides": {"outside": [1], "inside": [6, 7]}}}))
    assert warning.endswith("pass.sides.inside names antennas 6, 7, but the reader reads only on "
                            "antenna 1")
    warning, = warnings(site, change(**{"pass": None, "settings": {"antennas": [2]}}))
    assert "presence.zones.in names antenna 1" in warning


def test_a_setting_that_an_override_hides_is_a_warning(rig):
    site = reading_site(rig, R600, {"settings": {"power_dbm": 26}})
    site.result("settings.set", power_dbm=21)
    assert warnings(site, change(settings={"beeper": "off"})) == [
        "readers.door: settings.power_dbm is not in force: settings.set holds 21 until the gateway "
        "restarts"]
    assert warnings(site, change(settings={"power_dbm": 24})) == []
