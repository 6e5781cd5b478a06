"""No probe of detection, alone or run together with others, changes a reader of any protocol.

The framings here are written from the manuals. They take a request wherever one could start, which
is more than any reader does.
"""

import binascii
import itertools
import socket

import pytest

from harness import Rig, holds_for, run, wait_for
from harness.drivers import DRIVERS, lasting_state
from harness.frames import crc_mcrf4xx, crc_mercury
from harness.site import simulate

pytestmark = pytest.mark.xdist_group("probes")


def a0(data):
    size = 2 + data[1]
    if data[0] == 0xA0 and 5 <= size <= len(data) and sum(data[:size]) % 256 == 0:
        return data[3:size - 1]


def chafon(data):
    size = 1 + data[0]
    if 5 <= size <= len(data) and crc_mcrf4xx(data[:size]) == 0:
        return data[2:size - 2]


def m100(data):
    size = 7 + int.from_bytes(data[3:5], "big")
    if size <= len(data) and (data[0], data[size - 1]) in [(0xBB, 0x7E), (0xAA, 0xDD)]:
        return data[2:3] + data[5:size - 2]  # with any type and any sum


def mercury(data):
    size = 5 + data[1]
    if data[0] == 0xFF and crc_mercury(data[1:size - 2]).to_bytes(2, "big") == data[size - 2:size]:
        return data[2:size - 2]


def chafon_cf(data):
    size = 7 + data[4]
    if data[0] == 0xCF and crc_mcrf4xx(data[:size - 2]).to_bytes(2, "big") == data[size - 2:size]:
        return data[2:4] + data[5:size - 2]


def swct(data):
    if data[:2] == b"SW":
        return data[5:3 + int.from_bytes(data[2:4], "big")]  # with any sum


def rf1y(data):
    if data[:2] == b"\xAA\x55":
        return data[3:4 + data[2]]  # with any check


def qr4431(data):
    """With each length and CRC that its manual leaves open."""
    length = int.from_bytes(data[1:3], "big")
    for end, start, (initial, final) in itertools.product(
            (3 + length, 1 + length), (0, 1, 3), [(0xFFFF, 0xFFFF), (0xFFFF, 0), (0, 0)]):
        crc = binascii.crc_hqx(data[start:end], initial) ^ final
        if data[0] == 0xEE and end > 3 and crc.to_bytes(2, "big") == data[end:end + 2]:
            return data[3:end]


def llrp(data):
    """A message of any version whose length has come."""
    size = int.from_bytes(data[2:6], "big")
    if data[0] >> 2 in (1, 2) and 10 <= size <= len(data):
        return data[:2]


# The code and data of the one request that each may find: it asks what the reader is.
HARMLESS = {a0: "72", chafon: "21", m100: "0300", mercury: "03", chafon_cf: "0070", swct: "10",
            rf1y: "7002", qr4431: "0A", llrp: None}


def requests_in(framing, data):
    found = (framing(data[at:]) for at in range(len(data) - 4))
    return {request.hex().upper() for request in found if request is not None}


@pytest.fixture(scope="module")
def probes(tmp_path_factory):
    """Each request of a whole search, in their order. The patient search repeats the quick one."""
    folder = tmp_path_factory.mktemp("probes")
    with Rig(folder) as rig:
        silent = rig.scripted()
        refused = run("detect", "--baud", 115200, silent.port, "--trace", folder / "trace",
                      status=1)
        assert silent.port in refused.stderr
    lines = (folder / "trace").read_text().splitlines()
    return [bytes.fromhex(line.partition(" > ")[2]) for line in lines if " > " in line]


@pytest.mark.parametrize("framing", HARMLESS, ids=lambda framing: framing.__name__)
def test_a_protocol_finds_only_its_own_probe_among_them(probes, framing):
    own = {HARMLESS[framing]} - {None}
    distinct = list(dict.fromkeys(probes))
    # Long enough for the longest frame to begin in one search and end in a later one.
    assert requests_in(framing, b"".join(probes * 6)) == own
    for count in (1, 2, 3):
        for some in itertools.product(distinct, repeat=count):
            assert requests_in(framing, b"".join(some)) <= own, [probe.hex() for probe in some]


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_they_change_no_simulated_reader(probes, rig, driver):
    sim = simulate(rig, driver, tcp=True, log_sent=False)
    before = lasting_state(sim)
    pairs = itertools.product(dict.fromkeys(probes), repeat=2)
    with socket.create_connection(("127.0.0.1", int(sim.port.rpartition(":")[2]))) as line:
        line.sendall(b"".join(probes) + b"".join(itertools.chain(*pairs)))
        wait_for(lambda: sim.requests() or not driver.is_serial, "its own probe")
        holds_for(lambda: lasting_state(sim) == before and not sim.reads(), 0.1, driver.name)
    assert len({request["code"] for request in sim.requests()}) <= 1 or not driver.is_serial
