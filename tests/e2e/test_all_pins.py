"""A dock door with no round trip to the broker: a photo-eye starts passes, and lights show them."""

import pytest

from harness import holds_for, run, wait_for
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


def levels_reported(site, pin):
    return [event["level"] for event in site.subscriber.events("gpi", READER)
            if event["pin"] == pin]


def switch(site, pin, high):
    """Sets an input, and waits until the gateway has seen it."""
    earlier = len(levels_reported(site, pin))
    site.sim.set_input(pin, high)
    wait_for(lambda: len(levels_reported(site, pin)) > earlier, "the gpi event")


def start_with_low_input(rig, driver, block):
    site = Site(rig, driver, block, tags=5, physics=True).wait_online()
    for _ in range(2):  # the pins are read between one command and the next
        site.result("gpio.get", pin=driver.input_pin)
        holds_for(lambda: not levels_reported(site, driver.input_pin), 0.05, "no first event")
    return site


@pytest.mark.parametrize("driver", having("input_pin"), ids=str)
def test_a_pass_of_fixed_length_begins_at_an_edge_and_ends_by_itself(rig, driver):
    pin = driver.input_pin
    trigger = {"pin": pin, "level": "low", "duration_ms": 1000}
    site = start_with_low_input(rig, driver, {"inventory": {"trigger": trigger}})
    switch(site, pin, True)
    assert not site.sim.reads()

    switch(site, pin, False)
    ended = site.subscriber.wait_event("pass_ended", READER)
    assert ended["duration_ms"] >= 999 and ended["tags"] > 0
    wait_for(lambda: site.subscriber.status(READER)["inventory"] == "waiting", "the status")
    reads = len(site.sim.reads())
    holds_for(lambda: len(site.sim.reads()) == reads, 0.3, "no reading while the door stays shut")


@pytest.mark.parametrize("levels, passes", [([False, True], 2), ([False, True, False], 1)])
def test_an_edge_during_a_fixed_pass_begins_another_if_the_level_lasts(rig, levels, passes):
    driver = having("input_pin")[0]
    trigger = {"pin": driver.input_pin, "level": "high", "duration_ms": 3000}
    site = start_with_low_input(rig, driver, {"inventory": {"trigger": trigger}})
    for high in [True, *levels]:
        switch(site, driver.input_pin, high)
    wait_for(lambda: len(site.subscriber.events("pass_ended", READER)) == passes, "the passes")
    wait_for(lambda: site.subscriber.status(READER)["inventory"] == "waiting", "the status")
    assert len(site.subscriber.events("pass_ended", READER)) == passes


@pytest.mark.parametrize("driver", having("input_pin"), ids=str)
def test_inputs_give_events_while_inventory_goes_on(rig, driver):
    pin = driver.input_pin
    site = start_with_low_input(rig, driver, {"inputs": [pin]})
    site.subscriber.wait_epcs(site.sim.epcs())
    for high in (True, False):
        switch(site, pin, high)
    assert levels_reported(site, pin) == ["high", "low"]
    assert site.subscriber.status(READER)["inventory"] == "running"
    assert not site.subscriber.events("pass_ended", READER)


def test_the_tag_output_follows_the_filter(rig):
    driver = having("output_pins")[0]
    pin = driver.output_pins[0]
    block = {"outputs": {pin: "tag"}, "reports": {"filter": {"include": ["CAFE*"]}}}
    site = Site(rig, driver, block, physics=True).wait_online()
    wait_for(lambda: len(site.sim.reads()) > 200, "reads of other tags")
    assert True not in levels_of(site.sim, pin)
    site.sim.control("add", epc="CAFE00000000000000000001")
    wait_for(lambda: site.sim.output(pin), "the light")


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


def levels_of(sim, pin):
    return [entry["high"] for entry in sim.journal("output") if entry["pin"] == pin]


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_an_active_low_output_is_low_while_it_is_on(rig, driver):
    pin = driver.output_pins[0]
    block = {"outputs": {pin: "reading"}, "active_low": [pin], "inventory": {"mode": "off"}}
    site = Site(rig, driver, block).wait_online()
    wait_for(lambda: site.sim.output(pin), "the light to go out")
    site.result("inventory.start")
    wait_for(lambda: not site.sim.output(pin), "the light")
    site.gateway.stop()
    assert site.sim.output(pin) and "door.active_low" not in site.gateway.log()


@pytest.mark.parametrize("driver", having("output_pins"), ids=str)
def test_an_active_low_pin_rests_high_until_a_command_lowers_it(rig, driver):
    pin = driver.output_pins[-1]
    site = Site(rig, driver, {"active_low": [pin]}).wait_online()
    wait_for(lambda: site.sim.output(pin), "the pin to rest")
    earlier = len(levels_of(site.sim, pin))
    site.result("gpio.set", pin=pin, level="low", duration_ms=50)
    wait_for(lambda: levels_of(site.sim, pin)[earlier:] == [False, True], "the pulse")
    site.result("gpio.set", pin=pin, level="low")
    site.wait_fresh_tag()
    site.wait_fresh_tag()
    assert not site.sim.output(pin)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_pulse_on_an_active_low_pin_ends_high_after_a_stop_or_a_crash(rig, end):
    driver = having("output_pins")[0]
    pin = driver.output_pins[0]
    site = Site(rig, driver, {"active_low": [pin]}).wait_online()
    site.result("gpio.set", pin=pin, level="low", duration_ms=3600000)
    assert not site.sim.output(pin)
    getattr(site.gateway, end)()
    if end == "kill":
        site.gateway.start()
    wait_for(lambda: site.sim.output(pin), "the pulse to end")


def test_active_low_takes_effect_at_a_reload(rig):
    driver = having("output_pins")[0]
    pin = driver.output_pins[0]
    site = Site(rig, driver, {"outputs": {pin: "reading"}}).wait_online()
    wait_for(lambda: site.sim.output(pin), "the light")
    site.gateway.reload({"readers": {READER: {"active_low": [pin]}}})
    wait_for(lambda: not site.sim.output(pin), "the other level")


def test_active_low_takes_only_outputs(rig):
    block = {"driver": "r600", "port": "/dev/null", "active_low": [1]}
    gateway = rig.gateway({"mqtt": {"url": "mqtt://127.0.0.1"}, "readers": {READER: block}},
                          start=False)
    assert "readers.door.active_low: no such output pin; r600 has 3, 4" in run(
        "check", "-c", gateway.config_path, status=2).stderr


@pytest.mark.parametrize("outputs", [{1: "tag"}, {}], ids=["role", "pulse"])
def test_the_log_warns_once_where_a_d840_would_beep_at_rest(rig, outputs):
    driver = next(each for each in having("output_pins") if each.name == "d840")
    site = Site(rig, driver, {"outputs": outputs}).wait_online()
    for _ in range(2):
        if not outputs:
            site.result("gpio.set", pin=1, level="high", duration_ms=1)
        site.wait_fresh_tag()
    assert site.gateway.log().count("readers.door.active_low: a d840's beeper") == 1


@pytest.mark.parametrize("active_low", [[], [1]], ids=str)
def test_check_warns_where_a_d840_would_beep_at_rest(rig, active_low):
    block = {"driver": "d840", "port": "/dev/null", "outputs": {1: "tag"}, "active_low": active_low}
    gateway = rig.gateway({"mqtt": {"url": "mqtt://127.0.0.1"}, "readers": {READER: block}},
                          start=False)
    said = run("check", "-c", gateway.config_path, status=0).stderr
    assert ("readers.door.active_low: a d840's beeper" in said) == (not active_low)
