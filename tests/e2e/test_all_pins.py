"""A dock door with no round trip to the broker: a photo-eye starts passes, and lights show them."""

import pytest

from harness import holds_for, wait_for
from harness.drivers import having
from harness.site import READER, Site


def run_pass(site, pin, until):
    """Breaks the beam until a condition holds, and returns the pass's event."""
    earlier = len(site.subscriber.events("pass_ended", READER))
    site.sim.set_input(pin, True)
    wait_for(lambda: site.subscriber.status(READER)["inventory"] == "running", "the pass")
    until()
    site.sim.set_input(pin, False)
    ended = wait_for(lambda: site.subscriber.events("pass_ended", READER)[earlier:], "its end")
    wait_for(lambda: site.subscriber.status(READER)["inventory"] == "waiting", "the status")
    return ended[0]


@pytest.mark.parametrize("driver", having("input_pin"), ids=str)
def test_a_trigger_starts_and_ends_passes(rig, driver):
    pin = driver.input_pin
    trigger = {"pin": pin, "level": "high", "debounce_ms": 10, "hold_ms": 100}
    site = Site(rig, driver, {"inventory": {"trigger": trigger}}, tags=5).wait_online()
    holds_for(lambda: not site.sim.reads(), 0.2, "no reading before the trigger")

    full = run_pass(site, pin, lambda: site.subscriber.wait_epcs(site.sim.epcs()))
    assert not site.sim.status()["reading"]
    site.assert_every_read_arrived()
    assert (full["first_seq"], full["last_seq"]) == (1, site.subscriber.tags()[-1]["seq"])
    assert full["tags"] == 5

    assert run_pass(site, pin, lambda: None)["tags"] == 0
    changes = [event for event in site.subscriber.events("gpi", READER) if event["pin"] == pin]
    assert [event["level"] for event in changes][-4:] == ["high", "low", "high", "low"]


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_an_output_shows_that_it_reads(rig, driver):
    pin = driver.output_pins[0]
    site = Site(rig, driver, {"outputs": {pin: "reading"}}).wait_online()
    wait_for(lambda: site.sim.output(pin), "the light")
    site.result("inventory.stop")
    wait_for(lambda: not site.sim.output(pin), "the light to go out")
    site.result("inventory.start")
    wait_for(lambda: site.sim.output(pin), "the light")
    site.gateway.stop()
    assert not site.sim.output(pin)


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_an_output_shows_tags(rig, driver):
    pin = driver.output_pins[-1]
    site = Site(rig, driver, {"outputs": {pin: "tag"}}, paused=True).wait_online()
    assert not site.sim.output(pin)
    site.sim.resume()
    wait_for(lambda: site.sim.output(pin), "the light")
    site.sim.pause()
    wait_for(lambda: not site.sim.output(pin), "the light to go out")
    site.assert_every_read_arrived()


def test_an_output_shows_a_fault(rig):
    driver = having("output_pins")[0]
    pin = driver.output_pins[0]
    site = Site(rig, driver, {"outputs": {pin: "fault"}}).wait_online()
    assert not site.sim.output(pin)
    site.sim.control("antenna", number=1, connected=False)
    wait_for(lambda: site.sim.output(pin), "the light")
    site.sim.control("antenna", number=1, connected=True)
    wait_for(lambda: not site.sim.output(pin), "the light to go out")


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_pins_by_command(rig, driver):
    pin = driver.output_pins[0]
    site = Site(rig, driver).wait_online()
    site.result("gpio.set", pin=pin, level="high")
    assert site.sim.output(pin)
    site.result("gpio.set", pin=pin, level="low")
    site.result("gpio.set", pin=pin, level="high", duration_ms=100)
    wait_for(lambda: not site.sim.output(pin), "the pulse to end")
    levels = [entry["high"] for entry in site.sim.journal("output") if entry["pin"] == pin]
    assert levels[-2:] == [True, False]
    for level in ("high", "low") if driver.input_pin else ():
        site.sim.set_input(driver.input_pin, level == "high")
        assert site.result("gpio.get", pin=driver.input_pin)["level"] == level
