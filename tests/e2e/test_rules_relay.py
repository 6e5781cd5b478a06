"""A relay moves real things. The judge is the simulator's own log of its outputs."""

import os
import signal
import sys
import time

import pytest

from harness import ROOT, wait_for
from harness.barrier import (COLLEAGUE, HOUR_MS, STAFF, STRANGER, Barrier, driver_named, pulses_of,
                             sleep_past_the_limit)
from harness.drivers import having
from harness.remote import patched
from harness.site import READER

sys.path.append(str(ROOT / "tests"))

from faults import relay_faults  # noqa: E402

# Each driver, with both polarities among them.
WIRINGS = [("r600", False), ("r600", True), ("d840", True), ("rf1y", True), ("mu", False),
           ("llrp", True), ("m100", True), ("mercury", True), ("chafon_cf", False), ("swct", False)]
ONCE = {"lockout_ms": HOUR_MS}


def barrier_in_mid_pulse(rig, driver="r600", active_low=False, **more):
    pins = list(driver_named(driver).output_pins[-1:]) if active_low else []
    site = Barrier(rig, driver, HOUR_MS, ONCE, {"active_low": pins}, **more).wait_online()
    site.wait_rest()
    site.admit()
    assert site.is_on()
    return site


def test_every_driver_with_outputs_has_a_wiring():
    assert {name for name, _ in WIRINGS} == {driver.name for driver in having("output_pins")}


@pytest.mark.parametrize("driver, active_low", WIRINGS)
def test_the_pin_rests_at_a_stop_and_at_a_start(rig, driver, active_low):
    site = barrier_in_mid_pulse(rig, driver, active_low)
    site.gateway.stop()
    assert not site.is_on()
    site.sim.result("gpio.set", pin=site.pin, level="low" if active_low else "high")
    assert site.is_on()
    site.gateway.start()
    site.wait_rest()


@pytest.mark.parametrize("active_low", [False, True])
@pytest.mark.parametrize("change", ["state_lost", "rule_removed"])
def test_the_pin_rests_after_a_crash_in_mid_pulse(rig, active_low, change):
    site = barrier_in_mid_pulse(rig, active_low=active_low)
    note = site.gateway.state_dir / "readers" / READER
    wait_for(note.exists, "the reader's state file")
    site.gateway.kill()
    if change == "state_lost":
        note.unlink()
    else:
        site.gateway.configure({"rules": None, "readers": {READER: {"active_low": None}}})
    assert site.is_on()
    site.gateway.start()
    site.wait_rest()


@pytest.mark.parametrize("active_low", [False, True])
def test_the_pin_rests_after_a_reconnection(rig, active_low):
    site = barrier_in_mid_pulse(rig, active_low=active_low)
    site.sim.control("unplug")
    site.subscriber.wait_state("offline", READER)
    site.sim.control("replug")
    site.wait_rest()
    site.admit(COLLEAGUE)
    assert site.is_on()


@pytest.mark.parametrize("driver, reader", [
    ("r600", {}), ("d840", {"active_low": []}), ("rf1y", {}),
    ("mu", {"inventory": {"mode": "stream"}}),
    ("r600", {"inventory": {"mode": "off"}}), ("r600", {"settings": {"duty_cycle_percent": 5}})],
    ids=["r600", "d840-starts-high", "rf1y", "mu-stream", "idle", "duty-cycle"])
def test_a_pin_that_a_reboot_turns_on_rests_again(rig, driver, reader):
    pins = list(driver_named(driver).output_pins)
    site = Barrier(rig, driver, reader={"active_low": pins, **reader}).wait_online()
    site.wait_rest()
    site.sim.control("reboot")
    rebooted_us = site.sim.journal("reboot")[0]["time_us"]
    wait_for(lambda: site.sim.requests()[-1]["time_us"] > rebooted_us + 150e3, "its return")
    site.wait_rest()


@pytest.mark.parametrize("change", [
    {"rules": None}, {"rules": {"open": {"pulse": {"pin": 3}}}},
    {"rules": None, "readers": {READER: None}}], ids=["rule", "pin", "reader"])
def test_the_pin_rests_when_its_rule_goes(rig, change):
    site = barrier_in_mid_pulse(rig, active_low=True)
    patched(site.subscriber, change)
    site.wait_rest()


def test_overlapping_pulses_extend_each_other(rig):
    short = {"when": "read", "not_in_list": "staff", "pulse": {"pin": 4, "duration_ms": 1}}
    site = Barrier(rig, duration_ms=2500, rule=ONCE, config={"rules": {"short": short}})
    site.wait_online().admit()
    time.sleep(0.3)
    site.admit(COLLEAGUE)
    site.admit(STRANGER)
    site.subscriber.result("gpio.set", {"pin": 4, "level": "high", "duration_ms": 1}, READER)
    site.wait_rest()
    for epc in (STAFF, COLLEAGUE):
        read_s = next(read["time_us"] for read in site.sim.reads() if read["epc"] == epc) / 1e6
        assert any(on < read_s + 1.1 and off >= read_s + 2.499 for on, off in site.pulses())


def test_a_command_can_hold_the_barrier_open_and_shut_it(rig):
    site = Barrier(rig, duration_ms=1).wait_online()
    site.subscriber.result("gpio.set", {"pin": site.pin, "level": "high"}, READER)
    site.admit()
    site.sim.add(epc=STRANGER)
    site.wait_reads()
    assert site.is_on() and len(site.pulses()) == 1
    site.subscriber.result("gpio.set", {"pin": site.pin, "level": "low"}, READER)
    assert not site.is_on()


def test_a_pulse_for_an_offline_reader_is_dropped_and_locks_nobody_out(rig):
    site = Barrier(rig, rule=ONCE, relay="relay").wait_online()
    site.relay.control("unplug")
    site.subscriber.wait_state("offline", "relay")
    site.sim.add(epc=COLLEAGUE)
    site.wait_event(epc=COLLEAGUE, pulsed=False, reason="offline")
    site.sim.move(epc=COLLEAGUE, present=False)
    site.sim.add(epc=STAFF)
    site.wait_event(epc=STAFF, pulsed=False)
    site.wait_reads(20)
    site.relay.control("replug")
    site.wait_event(epc=STAFF, pulsed=True)
    assert [event["pulsed"] for event in site.events()] == [False, False, True]
    assert len(site.pulses()) == 1


def test_a_pulse_behind_a_long_exchange_is_dropped(rig):
    site = Barrier(rig, relay="relay", config={"commands": {"allow": ["raw"]}}).wait_online()
    site.relay.fault(late_reply="72", delay_ms=1900)
    asked = len(site.relay.requests("72"))
    site.subscriber.publish("rfid/gw/relay/cmd", {"id": "x", "op": "raw", "args": {"code": "72"}})
    wait_for(lambda: len(site.relay.requests("72")) > asked, "the command")
    site.sim.resume(reads=1)
    site.sim.add(epc=STAFF)
    event = site.wait_event(epc=STAFF)
    site.subscriber.wait_payload("rfid/gw/relay/reply")
    answered_us = site.relay.requests("72")[asked]["time_us"] + 1900e3
    waited_s = (answered_us - site.sim.reads()[0]["time_us"]) / 1e6
    assert event["pulsed"] == bool(site.pulses())
    assert waited_s < 1.05 or (event["pulsed"], event["reason"]) == (False, "expired")


def test_a_long_job_that_pauses_holds_no_pulse_up(rig):
    site = Barrier(rig, reader={"inventory": {"mode": "off"}}).wait_online()
    site.subscriber.publish("rfid/gw/door/cmd", {
        "id": "x", "op": "inventory.once", "args": {"duration_ms": 60000}, "timeout_ms": 60000})
    site.admit()
    site.wait_rest()
    assert not site.subscriber.payloads("rfid/gw/door/reply")


def test_a_write_that_takes_two_requests_does_not_go_on_late(rig):
    """A d840 is asked for its levels first, and here answers just within its time-out."""
    site = Barrier(rig, "d840", rule=ONCE, paused=True).wait_online()
    site.wait_first_write()
    site.sim.fault(late_reply="47", delay_ms=1010)
    site.sim.add(epc=STAFF)
    site.sim.resume(reads=1)
    site.wait_event(pulsed=False)
    site.assert_no_pulse()


def test_a_write_that_is_not_answered_is_not_called_a_pulse_and_is_undone(rig):
    site = Barrier(rig, duration_ms=HOUR_MS, paused=True).wait_online()
    site.wait_first_write()
    site.sim.fault(lose_reply="61")
    site.sim.add(epc=STAFF)
    site.sim.resume(reads=1)
    site.wait_event(pulsed=False, reason="outcome_unknown")
    site.wait_rest()
    assert len(site.pulses()) == 1


@pytest.mark.parametrize("when", ["read", "arrived"])
@pytest.mark.parametrize("tcp", [False, True], ids=["pty", "tcp"])
def test_reads_that_waited_for_a_frozen_gateway_open_nothing(rig, when, tcp):
    site = Barrier(rig, "rf1y", rule={**ONCE, "when": when}, tcp=tcp,
                   config={"presence": {"settle_ms": 0}}).wait_online()
    site.wait_first_write()
    wait_for(lambda: site.sim.status()["reading"], "the stream")
    site.gateway.signal(signal.SIGSTOP)
    site.sim.add(epc=STRANGER, count=30)
    site.wait_reads(300)
    site.sim.add(epc=STAFF)
    wait_for(lambda: STAFF in {read["epc"] for read in site.sim.reads()}, "its read")
    site.sim.move(epc=STAFF, present=False)
    sleep_past_the_limit()
    site.gateway.signal(signal.SIGCONT)
    site.wait_event(epc=STAFF, pulsed=False, reason="expired")
    site.assert_no_pulse()
    site.sim.move(epc=STRANGER, present=False)
    site.sim.add(epc=COLLEAGUE)
    site.wait_event(epc=COLLEAGUE)
    if when == "read":
        site.wait_event(epc=COLLEAGUE, pulsed=True)


def test_a_pass_that_a_frozen_gateway_ends_late_opens_nothing(rig):
    site = Barrier(rig, rule={"when": "pass"}, reader={"pass": {"quiet_ms": 1500}}).wait_online()
    site.sim.add(epc=STAFF)
    site.wait_reads(20)
    site.gateway.signal(signal.SIGSTOP)
    site.sim.move(epc=STAFF, present=False)
    sleep_past_the_limit()
    site.gateway.signal(signal.SIGCONT)
    site.wait_event(epc=STAFF, pulsed=False, reason="expired")
    site.assert_no_pulse()


@pytest.mark.parametrize("mode, late_ms", [("poll", 1100), ("buffer", 600)])
def test_reads_that_a_slow_line_held_up_open_nothing(rig, mode, late_ms):
    """A buffered read waits for two replies."""
    site = Barrier(rig, reader={"inventory": {"mode": mode}}, relay="relay", paused=True)
    site.wait_online().sim.add(epc=STAFF)
    site.sim.fault(late_ms=late_ms)
    asked = len(site.sim.requests())
    wait_for(lambda: len(site.sim.requests()) > asked, "the end of the last prompt round")
    site.sim.resume(reads=1)
    site.wait_event(epc=STAFF, pulsed=False, reason="expired")
    site.assert_no_pulse()


def test_a_buffer_that_a_crash_left_opens_nothing_and_a_fresh_one_does(rig):
    site = Barrier(rig, reader={"inventory": {"mode": "buffer"}}, tags=[STAFF], misses=0,
                   gateway={"start": False})
    site.sim.call("raw", code="80", data="01", allow=["raw"])
    site.sim.move(epc=STAFF, present=False)
    site.gateway.start()
    site.wait_event(epc=STAFF, pulsed=False, reason="expired")
    site.assert_no_pulse()
    site.admit(COLLEAGUE)


def test_tags_that_a_command_finds_or_fetches_open_nothing(rig):
    site = Barrier(rig, reader={"inventory": {"mode": "off"}}, tags=[STAFF], misses=0,
                   config={"commands": {"allow": ["raw"]}}).wait_online()
    site.subscriber.result("tag.read", {"epc": STAFF, "bank": "tid", "word": 0, "words": 2}, READER)
    assert not site.events()
    site.subscriber.result("raw", {"code": "80", "data": "01"}, READER)
    site.subscriber.result("r600.get_buffer", reader=READER)
    site.wait_event(epc=STAFF, pulsed=False)
    site.assert_no_pulse()


def test_a_reader_that_only_pushes(rig):
    """What it sent while it was identified opens nothing. Its own pin can never be driven."""
    own = {"when": "read", "reader": READER, "pulse": {"pin": 1, "duration_ms": 100}}
    site = Barrier(rig, "rf1y", reader={"baud": 115200}, relay="relay", tags=[STAFF], rate=50,
                   options={"streaming": True}, faults={"deaf": True}, rule=ONCE,
                   config={"rules": {"own": own}})
    site.wait_event(rule="open", pulsed=True)
    assert site.events(rule="open")[0]["reason"] == "expired"
    site.sim.add(epc=STRANGER)
    site.wait_event(rule="own", epc=STRANGER, pulsed=False)
    assert "not applied: a rule's pulse" in site.subscriber.status(READER)["error"]
    assert not site.events(rule="own", pulsed=True) and not pulses_of(site.sim, 1)


@pytest.mark.parametrize("driver", ["rf1y", "mu"])
def test_a_stream_pauses_for_a_pulse_and_goes_on(rig, driver):
    site = Barrier(rig, driver, reader={"inventory": {"mode": "stream"}}).wait_online()
    flash_writes = site.sim.flash_writes()
    for epc in (STAFF, COLLEAGUE):
        site.admit(epc)
        site.wait_rest()
    assert len(site.pulses()) == 2 and site.sim.flash_writes() == flash_writes
    assert site.subscriber.status(READER)["mode"] == "stream"


def test_a_backlog_of_events_and_restored_presence_open_nothing(rig):
    broker = rig.broker(persistence=True)
    away = {"when": "departed", "pulse": {"pin": 3, "duration_ms": 10}}
    site = Barrier(rig, rule={"when": "arrived"},
                   config={"presence": {"depart_ms": 2000}, "rules": {"away": away}}).wait_online()
    subscriber = rig.subscriber(persistent=True)
    broker.stop()
    site.sim.add(epc=STAFF)
    wait_for(site.pulses, "the pulse")
    site.gateway.stop()
    site.sim.move(epc=STAFF, present=False)
    broker.start()
    site.gateway.start()
    subscriber.wait_event("rule", rule="open", pulsed=True)
    subscriber.wait_event("rule", rule="away", pulsed=False)
    assert len(site.pulses()) == 1 and not pulses_of(site.sim, 3)


@pytest.mark.parametrize("cause", ["removal", "inventory.stop", "zones"])
def test_what_the_gateway_itself_does_to_presence_fires_nothing(rig, cause):
    when = "moved" if cause == "zones" else "departed"
    trigger = {"inventory": {"trigger": {"pin": 1, "level": "low"}}}
    site = Barrier(rig, rule={"when": when, "reader": None}, reader=trigger, relay="relay",
                   tags=[STAFF], config={"presence": {"depart_ms": HOUR_MS}}).wait_online()
    site.subscriber.wait_event("arrived", leaf="presence")
    if cause == "removal":
        patched(site.subscriber, {"readers": {READER: None}})
    elif cause == "zones":
        patched(site.subscriber, {"presence": {"zones": {"yard": [READER]}}})
    else:
        site.subscriber.result(cause, reader=READER)
    site.subscriber.wait_event(when, leaf="presence")
    site.assert_no_pulse()
    assert not site.events()


def test_a_broken_list_opens_nothing_either_way(rig):
    path = rig.folder / "staff.csv"
    path.write_text(f"epc\n{STAFF}\n3.03E+23\n")
    rules = {"other": {"when": "read", "not_in_list": "staff",
                       "pulse": {"pin": 4, "duration_ms": 10}},
             "any": {"when": "read"}}
    site = Barrier(rig, tags=[STAFF, STRANGER], config={
        "lists": {"staff": {"tags": None, "file": str(path)}}, "rules": rules}).wait_online()
    site.gateway.wait_log(r"3\.03E\+23")
    site.wait_event(rule="any", epc=STAFF)
    site.wait_event(rule="any", epc=STRANGER)
    site.wait_reads(10)
    site.assert_no_pulse()
    assert {event["rule"] for event in site.events()} == {"any"}
    path.write_text(f"epc\n{STAFF}\n")
    site.wait_event(rule="open", epc=STAFF, pulsed=True)
    site.wait_event(rule="other", epc=STRANGER, pulsed=True)


def test_a_broken_list_of_the_filter_opens_nothing_through_presence(rig):
    path = rig.folder / "staff.csv"
    site = Barrier(rig, tags=[STRANGER], rule={"when": "arrived", "in_list": None}, config={
        "lists": {"staff": {"tags": None, "file": str(path)}}, "presence": {},
        "reports": {"filter": {"in_list": "staff"}}}).wait_online()
    site.subscriber.wait_event("arrived", leaf="presence", epc=STRANGER)
    site.assert_no_pulse()
    path.write_text(f"{STAFF}\n")
    site.gateway.wait_log("list staff: read")
    site.admit()
    assert not site.events(epc=STRANGER)


@pytest.mark.parametrize("relay", [None, "relay"])
def test_a_thousand_listed_tags_share_their_writes_and_each_has_its_event(rig, relay):
    """With no physics, they do come at once."""
    site = Barrier(rig, "rf1y", 2000, ONCE, relay=relay, tags=1000, paused=True, rate=5000,
                   physics=False, config={"lists": {"staff": {"tags": ["*"]}}})
    site.wait_online()
    began = time.monotonic()
    site.sim.resume()
    wait_for(site.pulses, "the first pulse")
    for _ in range(3):
        site.subscriber.result("gpio.get", reader=relay or READER)
    epcs = site.sim.epcs()
    wait_for(lambda: {event["epc"] for event in site.events(pulsed=True)} == epcs, "every event")
    assert len(site.events(pulsed=True)) == 1000
    assert len(site.relay.journal("output")) <= 5 + 5 * (time.monotonic() - began)


@pytest.mark.parametrize("when", ["read", "arrived"])
def test_a_pulse_waits_for_no_disk(rig, when):
    """Named pipes stand for a disk that never answers: one where the reader's state file is
    written, and one from which the main thread reloads the configuration."""
    site = Barrier(rig, rule={"when": when}, config={"presence": {}}, gateway={"start": False})
    (site.gateway.state_dir / "readers").mkdir(parents=True)
    os.mkfifo(site.gateway.state_dir / "readers" / f"{READER}.new")
    site.gateway.start()
    try:
        site.wait_online().gateway.config_path.unlink()
        os.mkfifo(site.gateway.config_path)
        site.gateway.signal(signal.SIGHUP)
        with open(site.gateway.config_path, "w"):
            site.admit()
            site.wait_rest()
    finally:
        site.gateway.kill()


def test_faults_combined(rig):
    pulses, _, violations = relay_faults.run(rig, "rf1y", "stream", steps=4, seed=3)
    assert pulses > 0 and not violations
