"""`rfid2mqtt-sim --physics`, driven with the R-600 manual's own frames and no driver."""

import collections
import os
import select
import statistics
import termios
import time
import tty

import pytest

from harness import ROOT, wait_for
from harness.process import program
from harness.r600 import frame
from harness.waiting import TIMEOUT_S

A, B = 0, 1
SCENES = ROOT / "simulator" / "scenes"


class Host:
    """The host's end of an r600's pty."""

    def __init__(self, rig, speed=termios.B115200, **sim):
        self.sim = rig.simulator("r600", **{"physics": True, "misses": 0, "fading_db": 0, **sim})
        self._file = open(os.open(self.sim.port, os.O_RDWR | os.O_NOCTTY), "r+b", 0)
        rig.own(self)
        tty.setraw(self._file)
        modes = termios.tcgetattr(self._file)
        modes[4] = modes[5] = speed
        termios.tcsetattr(self._file, termios.TCSANOW, modes)
        self.bytes_received = 0

    def stop(self):
        self._file.close()

    def _take(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self._file], [], [], TIMEOUT_S)[0], "the reader is silent"
            data += self._file.read(size - len(data))
        self.bytes_received += size
        return data

    def reply(self):
        """The data of the next frame."""
        return self._take(self._take(2)[1])[2:-1]

    def ask(self, code, data):
        self._file.write(frame(f"{code:02X} {data}"))
        return self.reply()

    def round(self, session=0, target=A):
        """The RSSI of each tag that one round reads, by EPC."""
        tags, data = {}, self.ask(0x8B, f"{session:02X}{target:02X}01")
        while len(data) != 7:
            tags[data[3:-1].hex().upper()] = data[-1] - 130
            data = self.reply()
        return tags


def test_session_0_forgets_and_session_2_holds_while_powered(rig):
    host = Host(rig, tags=1)
    assert [len(host.round(0)) for _ in range(3)] == [1, 1, 1]
    assert not host.round(0, B)
    assert [len(host.round(2, target)) for target in (A, A, A, B, B, A)] == [1, 0, 0, 1, 0, 1]
    assert host.round(3), "each session has its own flag"


def test_session_1_returns_to_a_while_powered(rig):
    host = Host(rig, tags=1)
    began = time.monotonic()
    assert host.round(1)
    wait_for(lambda: host.round(1), "the flag's return")
    assert time.monotonic() - began >= 0.5


def test_tags_that_collide_are_not_read_in_that_round(rig):
    host = Host(rig, tags=128, rate=5000)
    # 128 tags in 128 slots: each is alone with a chance of (127/128)^127, which is 37%.
    assert 0.30 < statistics.mean(len(host.round()) for _ in range(10)) / 128 < 0.44


def test_one_exchange_in_five_misses_and_a_write_can_stop_between_words(rig):
    host = Host(rig, tags=1, misses=20)
    outcomes = collections.Counter()
    for attempt in range(1, 201):
        word = f"{attempt:04X}"
        reply = host.ask(0x82, "00000000 03 00 02" + word * 2)
        written = [host.sim.tags()[0]["user"][at:at + 4] for at in (0, 4)].count(word)
        outcomes["no tag" if len(reply) == 1 else "ok" if reply[-3] == 0x10 else "failed",
                 written] += 1
    assert set(outcomes) == {("no tag", 0), ("ok", 2), ("failed", 0), ("failed", 1), ("failed", 2)}
    # Singling the tag out and two words: 0.8^3 is 51%.
    assert 80 < outcomes["ok", 2] < 125


def test_distance_beam_and_power_decide_what_is_read(rig):
    places = {"AAAA": [0, 0.8, 0], "BBBB": [0, 8, 0], "CCCC": [0, 12, 0], "DDDD": [0, -2, 0],
              "EEEE": [0.459, 0.655, 0]}  # 0.8 m away, at the edge of a beam of 70 degrees
    host = Host(rig, tags=[{"epc": epc * 3, "at": at} for epc, at in places.items()])

    def strengths():
        return {epc[:4]: dbm for _ in range(10) for epc, dbm in host.round().items()}

    full = strengths()
    assert set(full) == {"AAAA", "BBBB", "EEEE"}
    assert (full["AAAA"] - full["BBBB"], full["AAAA"] - full["EEEE"]) == (40, 6)
    assert host.ask(0x66, "14") == b"\x10"
    assert strengths() == {"AAAA": full["AAAA"] - 10, "EEEE": full["EEEE"] - 10}


def test_rssi_fades(rig):
    host = Host(rig, tags=[{"rssi_dbm": -60}], fading_db=3)
    levels = [dbm for _ in range(40) for dbm in host.round().values()]
    assert 2 < statistics.stdev(levels) < 4 and -62 < statistics.mean(levels) < -58


def test_the_line_and_the_antenna_take_their_time(rig):
    host = Host(rig, termios.B9600, tags=60, baud=9600, rate=100000)
    began = time.monotonic()
    host.round()
    assert time.monotonic() - began >= host.bytes_received / 960 > 0.2
    host.sim.move(present=False)
    began = time.monotonic()
    host.round()
    assert time.monotonic() - began >= 0.03


def test_a_tag_moves_through_the_field(rig):
    host = Host(rig, tags=[{"at": [0, 30, 0]}])
    assert not host.round()
    host.sim.move(velocity=[0, -58, 0], travel_s=0.5)
    wait_for(lambda: host.sim.tags()[0]["at"] == [0, 1, 0], "the tag's arrival")
    assert host.round()


@pytest.mark.parametrize("name, count", [("door", 24), ("cabinet", 84), ("lane", 2)])
def test_the_scenes_that_ship(rig, name, count):
    host = Host(rig, scene=SCENES / f"{name}.txt")
    assert len(host.sim.tags()) == count
    host.sim.move(index=0, at=[0, -3, 1.2] if name == "lane" else [0, -0.3, 1])
    wait_for(lambda: host.sim.tags()[0]["epc"] in host.round(), "a read")


@pytest.mark.parametrize("flag, line, said", [
    ("--scene", "antenna number=5 at=0,0,0 facing=0,1,0", ":1: number: the reader has 4 antenna"),
    ("--scene", "antenna number=1 at=0,0,0 facing=0,0,0", "no direction"),
    ("--scene", "\ncount=2 at=1,2", ":2: at"),
    ("--tags-file", "count=2 at=1,2,3", "at: needs --physics"),
])
def test_a_bad_scene_is_explained(rig, flag, line, said):
    path = rig.new_folder("scene") / "scene.txt"
    path.write_text(line)
    sim = rig.process([program("rfid2mqtt-sim"), "--driver", "r600", "--tcp", "0", flag, path])
    assert sim.wait() == 2 and said in sim.log()
