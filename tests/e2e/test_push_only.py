"""Readers that send their tags and hear nothing, and tags that come while a reader is detected."""

import datetime
import time

import pytest

from harness import chafon, holds_for, run, wait_for
from harness.drivers import DRIVERS, having
from harness.remote import refusal
from harness.site import READER, Site, simulate

BY_NAME = {driver.name: driver for driver in DRIVERS}
D840, OLD = BY_NAME["d840"], BY_NAME["uhfreader18"]
DEAF = {"deaf": True}
A, B = "E20000172211014418900001", "E20000172211014418900002"


def deaf_site(rig, driver, reader=None, config=None, **sim):
    return Site(rig, driver, reader, config,
                **{"options": driver.streaming, "faults": DEAF, "rate": 50, **sim})


def pushed(epc):
    return chafon.frame(f"EE 00 {epc}")


@pytest.mark.parametrize("driver, named, tcp", [
    *((driver, False, False) for driver in having("streaming") if driver.is_serial),
    (OLD, True, True)], ids=str)
def test_it_is_online_and_every_tag_is_reported_once(rig, driver, named, tcp):
    site = deaf_site(rig, driver, {} if named else {"driver": None}, tcp=tcp)
    status = site.wait_state()
    # These two dialects push alike, and only an answer tells them apart.
    name = "uhfreader18" if driver.name == "uhfreader188" else driver.name
    assert (status["driver"], status["push_only"]) == (name, True)
    assert "error" not in status
    site.assert_every_read_arrived()


def test_it_takes_no_commands_until_it_answers(rig):
    site = deaf_site(rig, D840, {"settings": {"power_dbm": 17}, "driver": None},
                     baud=19200, address=7).wait_online()
    info = site.result("reader.info")
    assert (info["push_only"], info["baud"], info["address"]) == (True, 19200, 7)
    assert "not applied: settings.power_dbm" in info["error"]
    for op, args in [("inventory.stop", {}), ("settings.set", {"power_dbm": 20}),
                     ("tag.read", {"epc": A, "bank": "user", "words": 1})]:
        error = site.command(op, **args)["error"]
        assert error["code"] == "unsupported" and "takes no commands" in error["message"]
    patch = {"readers": {READER: {"settings": {"power_dbm": 18}}}}
    assert "takes no commands" in refusal(site.subscriber, patch)[1]

    site.sim.fault(deaf=False)
    wait_for(lambda: "push_only" not in site.subscriber.status(READER), "an ordinary reader")
    assert site.result("settings.get")["power_dbm"] == 17
    assert "error" not in site.wait_state()
    site.assert_every_read_arrived()


def test_a_gate_is_found_from_tags_that_come_now_and_then(rig):
    site = deaf_site(rig, OLD, baud=19200, tags=[A], paused=True)
    site.wait_state("offline")

    def one_more_tag_finds_it():
        site.sim.resume(reads=1)
        time.sleep(0.5)
        return site.subscriber.status(READER)["state"] == "online"

    wait_for(one_more_tag_finds_it, "the reader's baud rate")
    site.sim.control("unplug")
    site.wait_state("offline")
    site.sim.control("replug")
    assert "sees no tag, or it is off" in site.wait_state("connecting")["error"]
    before = len(site.subscriber.tags())
    site.sim.resume(reads=1)
    site.subscriber.wait_tags(before + 1)
    assert site.wait_state()["baud"] == 19200


def test_silence_makes_no_tag_depart_until_a_frame_ends_it(rig, subscriber):
    reader = rig.scripted()
    rig.gateway({"presence": {"depart_ms": 300, "settle_ms": 0}, "readers": {
        READER: {"driver": "uhfreader18", "port": reader.port, "baud": 57600}}})
    wait_for(lambda: reader.received, "a probe")
    reader.send(pushed(A))
    subscriber.wait_state("online", READER)
    subscriber.wait_event("arrived", leaf="presence", epc=A)
    holds_for(lambda: not subscriber.events("departed", leaf="presence"), 1, "no departure")
    reader.send(pushed(B))
    subscriber.wait_event("departed", leaf="presence", epc=A)


def test_a_reader_whose_last_tags_come_late_is_not_taken_for_one(rig, subscriber):
    reader = rig.scripted(chafon.hello("uhfreader18"), chafon.script({"01": "FB"}))
    rig.gateway({"readers": {READER: {"driver": "uhfreader18", "port": reader.port,
                                      "baud": 57600}}})
    subscriber.wait_state("online", READER)
    reader.answer({chafon.frame("01"): "", chafon.frame("21", 0xFF): "",
                   chafon.frame("21"): [pushed(A), ""]})
    status = subscriber.wait_state("offline", READER)
    assert "push_only" not in status and "power and wiring" in status["error"]
    subscriber.wait_epcs({A})
    assert len(subscriber.tags()) == 1


# The first fits d840's layout with a 9-byte EPC, and the second with phase and a 2-byte one.
@pytest.mark.parametrize("epc", ["300900112233445566778899", "304200112233445566778899"])
def test_a_frame_that_fits_two_dialects_gives_no_phantom(rig, subscriber, epc):
    reader = rig.scripted()
    rig.gateway({"readers": {READER: {"port": reader.port, "baud": 57600}}})
    wait_for(lambda: reader.received, "a probe")
    reader.send(pushed(epc))
    assert subscriber.wait_state("online", READER)["driver"] == "uhfreader18"
    assert [tag["epc"] for tag in subscriber.wait_tags(1)] == [epc]


@pytest.mark.parametrize("driver", having("streaming"), ids=str)
def test_tags_streamed_during_detection_are_reported(rig, driver):
    site = Site(rig, driver, {"driver": None}, options=driver.streaming, rate=200, tcp=True)
    site.wait_online().assert_every_read_arrived()


def test_they_have_the_times_at_which_they_came(rig, subscriber):
    probe = chafon.frame("21", 0xFF)
    reader = rig.scripted(chafon.hello("uhfreader18"), chafon.script({"01": "FB"}))
    hello = chafon.hello("uhfreader18")[probe][0]
    reader.answer({probe: [pushed(A), pushed(B) + hello, hello]})
    rig.gateway({"readers": {READER: {"driver": "uhfreader18", "port": reader.port}}})
    first, second = subscriber.wait_tags(2)
    times = [datetime.datetime.fromisoformat(tag["time"][:-1]) for tag in (first, second)]
    assert (first["epc"], second["epc"]) == (A, B)
    assert times[1] > times[0]  # a probe's time-out lies between them
    assert "push_only" not in subscriber.wait_state("online", READER)


def test_the_one_shot_commands_say_so(rig):
    sim = simulate(rig, OLD, options=OLD.streaming, faults=DEAF, rate=50, address=3)
    done = run("detect", sim.port, status=0)
    assert '"uhfreader18"' in done.stdout and '"address": 3' in done.stdout
    assert "takes no commands" in done.stderr
    assert "takes no commands" in sim.call("settings.get")["error"]["message"]
    wrong = run("read", sim.port, "--driver", "d840", "--baud", 57600, status=1)
    assert "frames of the driver uhfreader18" in wrong.stderr and not wrong.stdout


def test_a_read_that_has_shown_tags_does_not_say_that_it_found_no_reader(rig):
    """Asking a reader that only pushes takes longer than this."""
    sim = simulate(rig, OLD, options=OLD.streaming, faults=DEAF, rate=50)
    done = run("read", sim.port, "--driver", OLD.name, "--baud", 57600, "--seconds", 0.8,
               status=None)
    assert (done.returncode == 0) == bool(done.stdout) == ("stopped before" not in done.stderr)
