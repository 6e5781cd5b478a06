"""The simulator by itself, spoken to in R-600 frames with no gateway in between."""

import os
import select
import termios

import pytest

from harness import TIMEOUT_S, run, wait_for
from harness.r600 import frame

VERSION_REQUEST = frame("72")
VERSION_REPLY = frame("72 0801")


class Host:
    def __init__(self, port):
        self.fd = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def stop(self):
        os.close(self.fd)

    def read(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], TIMEOUT_S)[0], f"only {data.hex()} came"
            data += os.read(self.fd, size - len(data))
        return data

    def ask(self, request):
        os.write(self.fd, request)
        head = self.read(2)
        return head + self.read(head[1])

    def status_of(self, command):
        """The status of a tag command: the frame's own, or that of its one record."""
        reply = self.ask(frame(command))
        return reply[4] if len(reply) == 6 else reply[-4]


def test_the_seed_decides_the_tags(rig):
    first, again, other = (rig.simulator(seed=seed).epcs() for seed in (5, 5, 6))
    assert first == again and len(first) == 20
    assert not first & other
    # SGTIN-96 of GS1's example product, urn:epc:id:sgtin:0614141.812345.*
    assert {epc[:14] for epc in first} == {"3034257BF7194E"}


def test_a_tag_has_the_crc_that_a_real_one_has(rig):
    host = rig.own(Host(rig.simulator(tags=["000000000000000000000002"]).port))
    assert host.ask(frame("81 01 00 01 00000000"))[-6:-4].hex() == "2def"


def test_locks_and_passwords_follow_gen2(rig):
    sim = rig.simulator(tags=[{"access_password": "11111111", "kill_password": "22222222"}])
    host = rig.own(Host(sim.port))
    for command, status in [
        ("82 00000000 03 00 01 AAAA", 0x10),  # unlocked memory needs no password
        ("82 99999999 03 00 01 BBBB", 0x40),
        ("82 00000000 02 00 01 BBBB", 0x33),  # the TID is locked for good
        ("82 00000000 03 20 01 BBBB", 0x33),  # past the end
        ("83 00000000 01 01", 0x40),
        ("83 11111111 01 01", 0x10),
        ("82 00000000 03 00 01 BBBB", 0x33),
        ("82 11111111 03 01 01 CCCC", 0x10),
        ("83 11111111 01 03", 0x10),
        ("82 11111111 03 00 01 BBBB", 0x33),
        ("83 11111111 01 00", 0x34),
        ("83 11111111 05 01", 0x10),
        ("81 00 00 02 00000000", 0x32),  # a locked password cannot be read either
        ("84 11111111", 0x35),
        ("84 22222222", 0x10),
        ("81 03 00 01 00000000", 0x36),
    ]:
        assert host.status_of(command) == status, command
    tag, = sim.tags()
    assert tag["user"].startswith("AAAACCCC0000") and tag["killed"]


def test_nothing_gets_through_at_another_baud_rate(rig):
    sim = rig.simulator(baud=38400, faults={"echo": True})
    host = rig.own(Host(sim.port))
    for speed, code in ((termios.B115200, "77"), (termios.B38400, "72")):
        modes = termios.tcgetattr(host.fd)
        modes[4] = modes[5] = speed
        termios.tcsetattr(host.fd, termios.TCSANOW, modes)
        assert host.ask(frame(code)) == frame(code)  # the echo: the bytes have been taken
    assert host.read(len(VERSION_REPLY)) == VERSION_REPLY


def test_echo_and_a_lost_reply(rig):
    sim = rig.simulator(faults={"lose_reply": "76"})
    host = rig.own(Host(sim.port))
    assert host.ask(frame("76 11") + VERSION_REQUEST) == VERSION_REPLY
    assert sim.flash_writes() == ["power_dbm"]
    sim.fault(echo=True)
    assert host.ask(VERSION_REQUEST) == VERSION_REQUEST
    assert host.read(len(VERSION_REPLY)) == VERSION_REPLY


def test_a_replugged_pty_has_another_name(rig):
    sim = rig.simulator()
    before = os.readlink(sim.port)
    sim.control("unplug")
    assert not os.path.lexists(sim.port)
    sim.control("replug")
    assert os.readlink(sim.port) != before
    assert rig.own(Host(sim.port)).ask(VERSION_REQUEST) == VERSION_REPLY


def test_tags_come_and_go(rig):
    sim = rig.simulator(dwell_ms=100, options={"streaming": True})
    first = sim.epcs()
    wait_for(lambda: sim.epcs() - first, "a tag to come")
    wait_for(lambda: first - sim.epcs(), "a tag to go")


def test_shuffled_passes_differ_and_each_has_every_tag(rig):
    sim = rig.simulator(tags=12, shuffle=True)
    host = rig.own(Host(sim.port))
    for _ in range(8):
        os.write(host.fd, frame("89 01"))
        host.read(12 * 21 + 12)  # the tags, and the end of the round
    order = [read["tag"] for read in sim.reads()]
    passes = {tuple(order[at:at + 12]) for at in range(0, 96, 12)}
    assert len(passes) > 1 and all(sorted(tags) == list(range(12)) for tags in passes)


def test_a_wrong_control_line_is_answered(rig):
    with pytest.raises(AssertionError, match="pin"):
        rig.simulator().control("input", pin=99, level="high")


@pytest.mark.parametrize("flags, status, cause", [
    ("--driver nope --pty tty", 2, "r600"),
    ("--driver r600", 2, "--pty"),
    ("--driver r600 --tcp 99999", 2, "--tcp"),
    ("--driver r600 --pty tty --epc-bytes 7", 2, "even"),
    ("--driver r600 --pty tty --option phaze", 2, "phase"),
    ("--driver r600 --pty tty --tags-file tags", 2, "tags:2"),
    ("--driver r600 --pty tags", 1, "not a symbolic link"),
])
def test_wrong_usage_names_the_cause(tmp_path, flags, status, cause):
    (tmp_path / "tags").write_text("1122 # good\n11223\n")
    assert cause in run(*flags.split(), name="rfid2mqtt-sim", cwd=tmp_path, status=status).stderr
    assert (tmp_path / "tags").is_file()


def test_a_models_options_are_listed():
    listed = run("--driver", "r600", "--options", name="rfid2mqtt-sim", status=0).stdout
    assert "old_end_frames" in listed
