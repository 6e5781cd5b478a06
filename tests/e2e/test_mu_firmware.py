"""Where mu firmware differs from its manual, and what a change of link profile saves."""

import pytest

from harness import json_lines, run, wait_for

A, B = "3000AAAA0000000000000001", "3000BBBB0000000000000002"
GEN2_AND_GB = [A, {"epc": B, "protocol": "gb"}]


def serve(rig, subscriber, sim, **block):
    gateway = rig.gateway({"readers": {"door": sim.reader_config(**block)}})
    subscriber.wait_state("online", "door")
    return gateway


def after_power_cut(sim):
    sim.control("reboot")
    wait_for(lambda: sim.call("mu.get_version")["ok"], "the reader to be back")
    return sim.settings()


def test_the_beeper_is_turned_off_again_after_a_power_cut(rig, subscriber):
    sim = rig.simulator("mu")
    serve(rig, subscriber, sim, settings={"beeper": "off"})
    assert [request["hex"] for request in sim.requests("7A")] == ["A004007A00E2"]
    assert subscriber.result("settings.get", reader="door")["beeper"] == "off"
    sim.control("reboot")
    wait_for(lambda: len(sim.requests("7A")) > 1, "the setting to be sent again")
    assert sim.settings()["beeper"] == "off" and sim.flash_writes() == []


def test_firmware_with_no_beeper_command_says_so_and_reads(rig, subscriber):
    sim = rig.simulator("mu", tags=[A], options={"has_beeper": False})
    serve(rig, subscriber, sim, settings={"beeper": "off"})
    assert "0x7A" in subscriber.status("door")["error"]
    subscriber.wait_epcs([A])


def test_multi_tag_mode_is_read_and_set(rig):
    sim = rig.simulator("mu")
    for enabled in False, True:
        sim.result("mu.set_multi_tag_mode", enabled=enabled)
        assert sim.result("mu.get_multi_tag_mode") == {"enabled": enabled}


# Each call learns the form anew. Among these are all four levels of pins 1 and 2, which are what
# the other form takes for a pin and its level.
PIN_CHANGES = [(3, True), (1, True), (4, True), (4, True), (2, True), (3, False), (2, False),
               (1, False)]


@pytest.mark.parametrize("other", ["refused", "ignored", "misread"])
@pytest.mark.parametrize("form", ["levels", "single"])
def test_only_the_pin_that_is_meant_changes_in_either_form(rig, form, other):
    sim = rig.simulator("mu", options={"pin_command": form, "other_pin_command": other})
    changes = PIN_CHANGES[:3] if other == "ignored" else PIN_CHANGES  # silence takes time
    for pin, high in changes:
        sim.result("gpio.set", pin=pin, level="high" if high else "low")
    levels, changed = dict.fromkeys(range(1, 5), False), []
    for entry in sim.journal("output"):
        if levels[entry["pin"]] != entry["high"]:
            changed.append((entry["pin"], entry["high"]))
        levels[entry["pin"]] = entry["high"]
    assert changed == list(dict.fromkeys(changes))
    sim.result("mu.set_pins", levels=["high", "high", "low", "high"])
    assert sim.status()["outputs"] == [1, 2, 4]


def test_the_form_is_learnt_once_for_a_connection(rig, subscriber):
    sim = rig.simulator("mu", options={"pin_command": "single"})
    serve(rig, subscriber, sim)
    for level in "high", "low":
        subscriber.result("gpio.set", {"pin": 3, "level": level}, "door")
    assert [request["data"] for request in sim.requests("61")] == ["00000100", "0301", "0300"]


def test_a_form_that_cannot_be_learnt_is_given_as_an_option(rig):
    sim = rig.simulator("mu", options={"other_pin_command": "misread"})
    sim.set_input(3, True)
    error = sim.call("gpio.set", pin=3, level="low")["error"]
    assert "pin_command" in error["message"] and sim.status()["outputs"] == []
    earlier = len(sim.requests("61"))
    sim.result("gpio.set", "--option", "pin_command=levels", pin=3, level="low")
    assert [request["data"] for request in sim.requests("61")[earlier:]] == ["00000000"]


@pytest.mark.parametrize("plain_round, logged", [
    ("refused", "refuses"), ("ignored", "ignores"), ("endless", "does not end"),
    ("no_end_frame", "does not end")])
def test_polling_falls_back_on_0x89(rig, subscriber, plain_round, logged):
    sim = rig.simulator("mu", tags=[{"epc": A, "antennas": [1]}],
                        options={"plain_round": plain_round})
    gateway = serve(rig, subscriber, sim, settings={"antennas": [1, 2]})
    gateway.wait_log(f"{logged} command 0x8A, so it is polled with 0x89")
    tries = len(sim.requests("8A"))
    sim.add(epc=B, antennas=[2])
    subscriber.wait_epcs([A, B])
    subscriber.result("inventory.stop", reader="door")
    assert len(sim.requests("8A")) == tries and not sim.status()["reading"]
    assert "error" not in subscriber.status("door") and not subscriber.events("error", "door")


def test_a_round_with_0x89_lasts_until_a_crowd_has_been_read(rig):
    sim = rig.simulator("mu", tags=150, rate=200, options={"plain_round": "refused"})
    tags = sim.result("inventory.once", duration_ms=0)["tags"]
    assert {tag["epc"] for tag in tags} == sim.epcs()


def test_such_a_round_gives_way_to_a_pulse(rig, subscriber):
    """At this rate, a round that went on to its limit would read 500 tags."""
    sim = rig.simulator("mu", tags=1000, rate=100, options={"plain_round": "refused"})
    serve(rig, subscriber, sim, inventory={"mode": "off"})
    for op, args in (("gpio.set", {"pin": 3, "level": "high", "duration_ms": 1000}),
                     ("inventory.once", {"duration_ms": 60000})):
        subscriber.publish(subscriber.topic("cmd", "door"), {"id": op, "op": op, "args": args})

    def changes():
        return [entry for entry in sim.journal("output") if entry["pin"] == 3]

    wait_for(lambda: [entry["high"] for entry in changes()][-2:] == [True, False], "the pulse")
    ended_us = changes()[-1]["time_us"]
    assert sum(read["time_us"] < ended_us for read in sim.reads()) < 400


def test_one_lost_request_is_no_reason_to_fall_back(rig, subscriber):
    sim = rig.simulator("mu", tags=[A], faults={"lose_request": "8A"})
    serve(rig, subscriber, sim)
    wait_for(lambda: len(sim.requests("8A")) > 4, "further rounds")
    subscriber.wait_epcs([A])
    assert sim.requests("89") == []


def test_read_leaves_a_reader_that_is_set_for_gb_tags(rig):
    sim = rig.simulator("mu", tags=GEN2_AND_GB)
    sim.result("mu.set_link_profile", link_profile=219)
    assert [tag["epc"] for tag in sim.result("inventory.once", duration_ms=0)["tags"]] == [B]
    done = run("read", sim.port, "-d", "mu", "--set", "power_dbm=10", "-s", 2, status=0)
    assert {line["epc"] for line in json_lines(done.stdout)} <= {B}
    assert sim.flash_writes() == ["link_profile"]
    assert {"link_profile": 219, "power_dbm": 33}.items() <= after_power_cut(sim).items()


@pytest.mark.parametrize("change", [{"inventory": {"protocol": "gb"}},
                                    {"settings": {"link_profile": 218}}], ids=str)
def test_a_new_link_profile_saves_no_temporary_setting(rig, subscriber, change):
    temporary = {"power_dbm": 10, "region": "etsi", "session": 2, "beeper": "off"}
    sim = rig.simulator("mu", tags=GEN2_AND_GB)
    saved = {key: sim.settings()[key] for key in temporary}
    gateway = serve(rig, subscriber, sim, settings=temporary)
    subscriber.result("mu.set_tx_time", {"on_ms": 200, "off_ms": 50}, "door")
    gateway.reload({"readers": {"door": change}})
    subscriber.wait_epcs([B])
    assert temporary.items() <= sim.settings().items()
    assert subscriber.result("mu.get_tx_time", reader="door") == {"on_ms": 200, "off_ms": 50}
    gateway.stop()
    assert {**saved, "link_profile": 218}.items() <= after_power_cut(sim).items()
    assert sim.flash_writes() == ["link_profile"]
