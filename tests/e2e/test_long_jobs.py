"""Pulses, triggers and the other readers of a bus keep their time during long jobs and rounds."""

import shutil
import threading
import time
import uuid

import pytest

from harness import ROOT, holds_for, wait_for
from harness.drivers import DRIVERS, having
from harness.power_cut import slow_disk
from harness.r600 import HELLO, IDLE, frame, script
from harness.remote import patched, power
from harness.site import READER, Site, simulate

BY_NAME = {driver.name: driver for driver in DRIVERS}
# A job that is still running when its test ends.
LONG = {"duration_ms": 60000}


def send(subscriber, op, reader=READER, **args):
    """Sends a command, and returns a function that gives its reply, or None while there is none."""
    request = {"id": uuid.uuid4().hex, "op": op, "args": args}
    subscriber.publish(subscriber.topic("cmd", reader), request)
    return lambda: next((reply for reply in subscriber.payloads(subscriber.topic("reply", reader))
                         if reply.get("id") == request["id"]), None)


def levels(sim, pin, reader=None):
    return [entry["high"] for entry in sim.journal("output", reader) if entry["pin"] == pin]


def two_on_a_bus(rig, subscriber, config=None, env=None):
    sim = simulate(rig, BY_NAME["r600"], address=[1, 2], tags=3)
    readers = {name: sim.reader_config(address=address, inventory={"mode": "off"})
               for name, address in (("first", 1), ("second", 2))}
    gateway = rig.gateway({"readers": readers, **(config or {})}, env=env)
    for name in readers:
        subscriber.wait_state("online", name)
    return sim, gateway


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_a_pulse_ends_during_a_long_inventory(rig, driver):
    pin = driver.output_pins[0]
    site = Site(rig, driver, {"inventory": {"mode": "off"}}).wait_online()
    send(site.subscriber, "gpio.set", pin=pin, level="high", duration_ms=1000)
    once = send(site.subscriber, "inventory.once", **LONG)
    wait_for(lambda: levels(site.sim, pin)[-2:] == [True, False], "the pulse and its end")
    site.wait_fresh_tag()
    assert not once()


def test_a_job_that_cannot_yield_waits_for_a_pulse(rig):
    site = Site(rig, BY_NAME["mu"], {"inventory": {"mode": "off"}}).wait_online()
    send(site.subscriber, "gpio.set", pin=3, level="high", duration_ms=1000)
    stream = send(site.subscriber, "mu.stream_inventory", **LONG)
    site.wait_fresh_tag()
    assert levels(site.sim, 3) == [True, False]
    assert not stream()


def test_a_pulse_ends_between_the_steps_of_a_tag_command(rig):
    site = Site(rig, BY_NAME["r600"], {"inventory": {"mode": "off"}}, tags=1).wait_online()
    epc, = site.sim.epcs()
    site.sim.fault(late_ms=100)
    send(site.subscriber, "gpio.set", pin=3, level="high", duration_ms=100)
    write = send(site.subscriber, "tag.write", epc=epc, bank="user", data="1234")
    assert wait_for(write)["result"]["verified"]
    codes = [request["code"] for request in site.sim.requests()]
    assert codes[:codes.index("82")].count("61") == 2


def test_a_trigger_is_watched_during_a_long_inventory(rig):
    site = Site(rig, BY_NAME["r600"],
                {"inventory": {"trigger": {"pin": 1, "level": "high", "hold_ms": 0}}}).wait_online()
    once = send(site.subscriber, "inventory.once", **LONG)
    site.wait_fresh_tag()
    site.sim.set_input(1, True)
    site.subscriber.wait_event("gpi", READER, level="high")
    site.sim.set_input(1, False)
    site.subscriber.wait_event("pass_ended", READER)
    assert not once()


def test_the_other_reader_of_a_bus_is_served_during_a_long_job(rig, subscriber):
    sim, _ = two_on_a_bus(rig, subscriber)
    once = send(subscriber, "inventory.once", "first", **LONG)
    subscriber.wait_epcs(sim.epcs(reader=0), "first")

    subscriber.result("inventory.start", reader="second")
    subscriber.wait_epcs(sim.epcs(reader=1), "second")
    subscriber.result("gpio.set", {"pin": 3, "level": "high", "duration_ms": 200}, "second")
    wait_for(lambda: levels(sim, 3, 1) == [True, False], "the pulse and its end")
    patched(subscriber, power(21, "second"))
    patched(subscriber, {"readers": {"second": None}})
    subscriber.wait_epcs({sim.add(reader=0)["epc"]}, "first")
    assert not once()


def test_long_jobs_on_one_bus_take_turns_whole(rig, subscriber):
    sim, _ = two_on_a_bus(rig, subscriber)
    replies = [send(subscriber, "inventory.once", name, duration_ms=700)
               for name in ("first", "second")]
    for index, reply in enumerate(replies):
        assert {tag["epc"] for tag in wait_for(reply)["result"]["tags"]} == sim.epcs(reader=index)
    order = [read["reader"] for read in sim.reads()]
    assert order in (sorted(order), sorted(order, reverse=True))


def test_a_bus_does_not_wait_for_one_readers_state_file(rig, subscriber):
    state = rig.new_folder("state")
    (state / "readers").mkdir()
    sim, gateway = two_on_a_bus(rig, subscriber, {"gateway": {"state_dir": str(state)}},
                                slow_disk(state / "readers", 600000))
    pulse = send(subscriber, "gpio.set", "first", pin=3, level="high", duration_ms=100)
    wait_for(lambda: list((state / "readers").iterdir()), "the write to begin")
    subscriber.result("inventory.start", reader="second")
    subscriber.wait_epcs(sim.epcs(reader=1), "second")
    assert not pulse() and not levels(sim, 3)
    gateway.kill()


@pytest.mark.parametrize("level", ["high", "low"])
@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_a_pulse_that_a_crash_cut_short_ends_at_the_next_start(rig, driver, level):
    pin, is_high = driver.output_pins[0], level == "high"
    site = Site(rig, driver).wait_online()
    site.result("gpio.set", pin=pin, level=level, **LONG)
    site.gateway.kill()
    assert site.sim.output(pin) == is_high
    site.gateway.start()
    wait_for(lambda: site.sim.output(pin) != is_high, "the pin to rest")


def test_a_pin_that_was_set_for_good_stays_so_after_a_crash(rig):
    site = Site(rig, BY_NAME["r600"]).wait_online()
    site.result("gpio.set", pin=3, level="high", **LONG)
    site.result("gpio.set", pin=3, level="high")
    site.gateway.kill()
    site.gateway.start()
    site.wait_fresh_tag()
    assert site.sim.output(3)


def test_only_the_first_pulse_writes_to_disk(rig):
    site = Site(rig, BY_NAME["r600"]).wait_online()
    site.result("gpio.set", pin=3, level="high", duration_ms=1)
    path = site.gateway.state_dir / "readers" / READER
    first = path.stat()
    for _ in range(3):
        site.result("gpio.set", pin=3, level="high", duration_ms=1)
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (first.st_ino, first.st_mtime_ns)


def test_a_pulse_ends_even_if_its_start_was_not_answered(rig):
    site = Site(rig, BY_NAME["r600"]).wait_online()
    site.sim.fault(lose_reply="61")
    assert site.error("gpio.set", pin=3, level="high", **LONG) == "timeout"
    wait_for(lambda: levels(site.sim, 3) == [True, False], "the pin to rest")


def test_a_stored_state_file_of_format_2_opens(rig, subscriber):
    """It was left by a crash during a pulse of pin 4, on the port that is named here."""
    sim = rig.simulator("r600")
    sim.result("gpio.set", pin=4, level="high")
    state = rig.new_folder("state")
    (state / "readers").mkdir()
    shutil.copy(ROOT / "tests/fixtures/reader-2", state / "readers" / READER)
    (state / "reader").symlink_to(sim.port)
    rig.gateway({"gateway": {"state_dir": str(state)},
                 "readers": {READER: {"driver": "r600", "port": "/proc/self/cwd/reader"}}},
                wrapper=["env", "--chdir", state])
    wait_for(lambda: levels(sim, 4) == [True, False], "the pin to rest")


class EndlessReader:
    """An r600 that sends one tag over and over from its first round on. It takes no command
    meanwhile, other than a reset if it `obeys_reset`."""

    TAG = frame("89 00 3000 0102030405060708090A0B0C 48")

    def __init__(self, rig, obeys_reset):
        self.reader = rig.scripted(HELLO, IDLE, script(("89 01",), ("70",)))
        self.sent_at = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[obeys_reset], daemon=True)
        self._thread.start()
        rig.own(self)

    def _run(self, obeys_reset):
        while not self.reader.got(frame("89 01")):
            if self._stop.wait(0.01):
                return
        self.reader.answer([(request, b"") for request, _ in HELLO])
        while not (obeys_reset and self.reader.got(frame("70"))):
            self.reader.send(self.TAG)
            self.sent_at.append(time.monotonic())
            if self._stop.wait(0.02):
                return
        self.reader.answer([*HELLO, *IDLE, *script(("66 15", "66 10"), ("77", "77 15"))])

    def longest_pause_s(self):
        times = [*self.sent_at, time.monotonic()]
        return max(later - earlier for earlier, later in zip(times, times[1:]))

    def stop(self):
        self._stop.set()
        self._thread.join()


def endless_site(rig, subscriber, obeys_reset):
    endless, other = EndlessReader(rig, obeys_reset), rig.simulator("r600")
    rig.gateway({"readers": {
        READER: {"driver": "r600", "port": endless.reader.port, "baud": 115200},
        "other": other.reader_config()}})
    subscriber.wait_tags(5, READER)
    subscriber.wait_state("online", "other")
    return endless


def test_an_endless_round_goes_on_while_nothing_waits(rig, subscriber):
    reader = endless_site(rig, subscriber, obeys_reset=True).reader
    holds_for(lambda: not reader.got(frame("70")), 5.5, "no reset")


def test_a_new_round_ends_an_endless_one(rig):
    site = Site(rig, BY_NAME["r600"], {"settings": {"session": 1}}, options={"streaming": True},
                faults={"lose_request": "8B"}).wait_online()
    wait_for(lambda: site.sim.requests("8B"), "the round")
    assert site.result("inventory.stop") == {"inventory": "stopped"}
    assert not site.sim.status()["reading"]
    assert not site.sim.journal("reboot")
    site.assert_every_read_arrived()


def test_a_reset_ends_an_endless_round(rig, subscriber):
    reader = endless_site(rig, subscriber, obeys_reset=True).reader
    assert subscriber.result("inventory.stop", reader=READER) == {"inventory": "stopped"}
    assert reader.got(frame("70")) == 1
    assert "did not end its round" in subscriber.wait_event("error", READER)["message"]


def test_a_round_that_nothing_ends_is_said_to_go_on(rig, subscriber):
    endless = endless_site(rig, subscriber, obeys_reset=False)
    error = subscriber.command("inventory.stop", reader=READER)["error"]
    if error["code"] != "offline" and endless.longest_pause_s() > 0.18:
        pytest.skip("the machine stalled the reader for as long as one that restarts is silent")
    assert error["code"] == "offline" and "does not end its round" in error["message"]


@pytest.mark.parametrize("obeys_reset", [True, False])
def test_patches_do_not_wait_for_an_endless_round(rig, subscriber, obeys_reset):
    endless_site(rig, subscriber, obeys_reset)
    first = send(subscriber, "config.patch", None, patch=power(21))
    patched(subscriber, power(22, "other"))
    assert first()["ok"]
