"""The `pass` event. tests/faults/doors.py and cabinet.py are the long forms."""

import json
import re
import shutil
import sys
import time

import pytest

from harness import ROOT, run, wait_for
from harness.gateway import merged

sys.path.append(str(ROOT / "tests"))

from faults import cabinet, doors  # noqa: E402

PIN = 1


def example(name, sim, **patch):
    """The example's file, with the simulator's port and the rig's broker."""
    text = (ROOT / "config/examples" / name).read_text()
    config = json.loads(re.sub(r"^\s*//.*", "", text, flags=re.MULTILINE))
    del config["mqtt"]["url"]
    for reader in config["readers"].values():
        reader["port"] = sim.port
    return merged(config, patch)


def epcs(event, key):
    return {tag["epc"] for tag in event[key]}


def test_the_dock_door_example(rig, subscriber, tmp_path):
    scene = tmp_path / "door.txt"
    lines = (ROOT / "simulator/scenes/door.txt").read_text().splitlines(keepends=True)
    scene.write_text("".join(line for line in lines if "velocity" not in line)
                     + "count=3 at=-1,2,0.6 within=1,1,1 loss_db=3\n")
    sim = rig.simulator("r600", scene=scene, gather_ms=5)
    parked = sim.epcs()
    rig.gateway(example("dock-door.json", sim))
    wait_for(lambda: subscriber.status("door").get("inventory") == "running", "the reader")
    pallet = [tag["epc"] for tag in sim.control("add", count=20, at="0,-7,0.9", within="1,1.2,1.4",
                                                loss_db=3)["tags"]]
    absent = "3074257BF7194E4000001A85"
    subscriber.result("list.replace", {"list": "order", "tags": [absent, *pallet[1:]]})
    sim.move(index=len(parked), count=20, velocity="0,1.5,0")

    event = subscriber.wait_event("pass", "door")
    assert (event["pass"], event["direction"], event["count"]) == (1, "in", 20), event
    assert {(tag["epc"], tag["direction"]) for tag in event["tags"]} == {
        (epc, "in") for epc in pallet}
    assert event["gtins"] == {"80614141123458": 20}
    assert 3 <= len(event["strays"]) and epcs(event, "strays") <= parked
    assert epcs(event, "unexpected") == {pallet[0]}
    assert event.get("incomplete") or epcs(event, "missing") == {absent}


def test_seeded_pallets_through_seeded_doors(rig):
    trips = [("none", "through"), ("none", "turns back"), ("pair", "through")]
    kinds = {doors.Door(rig, seed, eye): kind for seed, (eye, kind) in enumerate(trips)}
    subscriber = doors.run_doors(rig, list(kinds), lambda door: door.send_pallet(
        kinds[door], count=30, speed=1.5))
    for door, kind in kinds.items():
        subscriber.wait_event("pass", door.name)
        counts, mistakes = doors.judge_door(door, subscriber)
        if kind == "through":
            assert counts["one pass"] == 1 and counts["right"] >= 0.9 * counts["read"], mistakes
        else:
            assert not counts["turned back, with a direction"], mistakes


def test_seeded_closings_with_a_stop_and_a_kill(rig, tmp_path):
    scene = tmp_path / "shelf.txt"
    scene.write_text("count=12 at=0,1,0 within=0.5,0.5,0.5\n")
    cabinets = [cabinet.Cabinet(rig, driver, seed, 2000, session=2, scene=scene)
                for seed, driver in enumerate(cabinet.DRIVERS)]
    cabinet.run_closings(rig, cabinets, 4, stop_after=[2], kill_after=[3])
    assert not [mistake for each in cabinets for mistake in each.mistakes]
    assert sum(each.counts["removed"] for each in cabinets) > 0


class Shelf:
    """The cabinet example, read for as long as its input is low, so that the test sets the pace."""

    def __init__(self, rig, tags=4, reader=None, **config):
        self.sim = rig.simulator("r600", tags=tags, physics=True, gather_ms=5)
        self.tools = sorted(self.sim.epcs())
        self.sim.set_input(PIN, True)
        self.subscriber = rig.subscriber()
        trigger = {"inventory": {"trigger": {"duration_ms": None, "hold_ms": 0}}}
        self.gateway = rig.gateway(example("cabinet.json", self.sim, **config,
                                           readers={"cabinet": {**trigger, **(reader or {})}}))

    def shut(self, reads):
        """Returns once each tool has been read about that often."""
        self.subscriber.clear()
        before = self.sim.control("totals")["reads"]
        self.sim.set_input(PIN, False)
        self.sim.wait_reads(before + reads * len(self.sim.epcs()))

    def open(self):
        self.sim.set_input(PIN, True)
        return self.subscriber.wait_event("pass", "cabinet")

    def whole_pass(self, reads=40):
        """A busy machine can interrupt a pass. What that one added is carried over."""
        added = []
        for _ in range(5):
            self.shut(reads)
            event = self.open()
            added += event.get("added", [])
            if event.get("reasons") != ["interrupted"]:
                break
        return {**event, "added": added} if "added" in event else event

    def take(self, index, back=False):
        self.sim.move(epc=self.tools[index], present=back)
        return {self.tools[index]}


def test_the_cabinet_example(rig, subscriber):
    sim = rig.simulator("r600", scene=cabinet.SCENE, gather_ms=10)
    sim.set_input(PIN, True)
    gateway = rig.gateway(example("cabinet.json", sim))
    wait_for(lambda: subscriber.status("cabinet").get("inventory") == "waiting", "the reader")

    def has_seen_an_input():
        sim.set_input(PIN + 1, PIN + 1 not in sim.status()["inputs"])
        return subscriber.events("gpi", "cabinet")

    wait_for(has_seen_an_input, "the reader to know its inputs")
    sim.set_input(PIN, False)
    event = subscriber.wait_event("pass", "cabinet")
    assert epcs(event, "tags") <= sim.epcs() and event["count"] >= 99 and event["strays"] == []
    assert not {"direction", "added", "removed", "part"} & set(event)
    assert (gateway.state_dir / "passes.bin").exists()


def test_a_pass_that_is_open_at_a_stop_is_published_and_removes_nothing(rig):
    shelf = Shelf(rig)
    away = shelf.take(0)
    shelf.whole_pass()
    shelf.take(0, back=True)
    taken = shelf.take(1)
    shelf.shut(25)
    shelf.gateway.stop()
    event = shelf.subscriber.wait_event("pass", "cabinet")
    assert event["incomplete"] and event["reasons"] == ["cut_short"]
    assert epcs(event, "added") == away and "removed" not in event

    shelf.gateway.start()
    event = shelf.whole_pass()
    assert (epcs(event, "added"), epcs(event, "removed")) == (set(), taken)
    file = shelf.gateway.state_dir / "passes.bin"
    shelf.gateway.restart()
    written = file.stat().st_mtime_ns
    event = shelf.whole_pass()
    assert event["added"] == event["removed"] == [] and file.stat().st_mtime_ns == written


def test_a_change_whose_event_dies_with_the_gateway_is_reported_again(rig):
    shelf = Shelf(rig, outbox={"sync_ms": 3600000})
    shelf.whole_pass()
    file = shelf.gateway.state_dir / "passes.bin"
    before = file.read_bytes()
    rig.default_broker().stop()
    taken = shelf.take(2)

    def has_saved_a_change():
        shelf.shut(25)
        shelf.sim.set_input(PIN, True)
        return file.read_bytes() != before or time.sleep(0.3)

    wait_for(has_saved_a_change, "the change to be saved")
    shelf.gateway.kill()
    rig.default_broker().start()
    shelf.subscriber.wait_subscribed()
    shelf.gateway.start()
    event = shelf.whole_pass()
    assert epcs(event, "removed") == taken and event["may_repeat"]


@pytest.mark.parametrize("reason", ["missing", "damaged"])
def test_a_lost_file_is_declared_and_nothing_is_compared_with_it(rig, reason):
    shelf = Shelf(rig)
    shelf.whole_pass()
    shelf.gateway.stop()
    file = shelf.gateway.state_dir / "passes.bin"
    if reason == "missing":
        file.unlink()
    else:
        shutil.copy(ROOT / "tests/fixtures/presence-2.bin", file)
    shelf.gateway.start()
    shelf.subscriber.wait_event("state_lost", file="passes.bin", reason=reason)
    assert not {"added", "removed"} & set(shelf.whole_pass())


def test_a_lost_antenna_or_reader_removes_nothing(rig):
    shelf = Shelf(rig)
    shelf.whole_pass()
    shelf.take(0)
    shelf.shut(5)
    shelf.sim.control("unplug")
    shelf.subscriber.wait_state("offline", "cabinet")
    shelf.sim.control("replug")
    event = shelf.open()
    assert "reader_away" in event["reasons"] and "removed" not in event

    shelf.sim.control("antenna", number=2, connected=False)
    shelf.shut(25)
    event = shelf.open()
    assert "antenna_lost" in event["reasons"] and "removed" not in event


def test_a_session_that_silences_standing_tags_removes_nothing(rig):
    shelf = Shelf(rig, reader={"settings": {"session": 2, "target": "a"}})
    shelf.sim.set_input(PIN, False)
    shelf.sim.wait_reads(1)
    event = shelf.open()
    assert "silent_tags" in event["reasons"] and "removed" not in event


def test_a_large_pass_comes_in_parts_and_an_unreadable_list_is_named(rig):
    shelf = Shelf(rig, tags=40, mqtt={"max_payload_bytes": 1024},
                  lists={"order": {"file": "absent.csv"}}, reader={"pass": {"expect": "order"}})
    shelf.shut(16)
    first = shelf.open()
    shelf.subscriber.wait_event("pass", "cabinet", part=first["parts"])
    parts = shelf.subscriber.events("pass", "cabinet")
    assert [part["part"] for part in parts] == list(range(1, first["parts"] + 1))
    assert sorted(tag["epc"] for part in parts for tag in part["tags"]) == shelf.tools
    for part in parts:
        assert part["count"] == 40 and part["expect_unreadable"]
        assert not {"missing", "unexpected"} & set(part)
    assert not shelf.subscriber.events("gap")


@pytest.mark.parametrize("patch, said", [
    ({"pass": {"sides": {"outside": [1, 2], "inside": [2]}}}, "antenna 2 is on both sides"),
    ({"pass": {"sides": {"outside": [1], "inside": []}}}, "pass.sides.inside"),
    ({"pass": {"sides": {"outside": [1]}}}, "inside"),
    ({"pass": {"sides": {"outside": [1], "inside": [3]}}, "settings": {"antennas": [1, 2]}},
     "antenna 3 is not in use"),
    ({"pass": {"expect": "order"}}, "readers.door.pass.expect"),
    ({"pass": {}, "limit": 600}, "600 is too small for a pass event of reader door"),
], ids=lambda said: said if isinstance(said, str) else "")
def test_a_bad_block_is_refused(tmp_path, patch, said):
    reader = {"port": "/dev/ttyUSB0", **patch}
    config = {"mqtt": {"url": "mqtt://localhost", "max_payload_bytes": reader.pop("limit", None)},
              "gateway": {"id": "gw", "state_dir": str(tmp_path)}, "readers": {"door": reader}}
    (tmp_path / "config.json").write_text(json.dumps(config))
    done = run("check", "-c", tmp_path / "config.json")
    assert done.returncode and said in done.stderr
