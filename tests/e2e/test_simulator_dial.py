"""Simulated readers that dial their host, and many readers over TCP."""

import contextlib
import json
import resource
import socket

import pytest

from harness import TIMEOUT_S, llrp, run, wait_for
from harness.process import call, program
from harness.r600 import frame
from harness.waiting import free_port

VERSION_REQUEST = frame("72")
VERSION_REPLY = frame("72 0801")


class Host:
    """Holds a port, and refuses connections to it until listen()."""

    def __init__(self):
        self._sockets = contextlib.ExitStack()
        self._listener = self._sockets.enter_context(socket.socket())
        self.port = free_port()
        self._listener.bind(("127.0.0.1", self.port))
        self._listener.settimeout(TIMEOUT_S)

    def stop(self):
        self._sockets.close()

    def listen(self):
        self._listener.listen(2048)
        return self

    def accept(self):
        connection = self._sockets.enter_context(self._listener.accept()[0])
        connection.settimeout(TIMEOUT_S)
        return connection


def read(connection, size):
    data = b""
    while len(data) < size:
        piece = connection.recv(size - len(data))
        assert piece, f"only {data.hex()} came"
        data += piece
    return data


def answers(connection):
    connection.sendall(VERSION_REQUEST)
    return read(connection, len(VERSION_REPLY)) == VERSION_REPLY


def test_a_reader_dials_until_it_is_answered_and_again_after_a_close(rig):
    host = rig.own(Host())
    sim = rig.simulator(dial=host.port, registration_hex="00FF")
    assert sim.port == f"listen://127.0.0.1:{host.port}" and not sim.status()["connected"]
    host.listen()
    for _ in range(2):
        with host.accept() as connection:
            assert read(connection, 2) == b"\x00\xFF" and answers(connection)

    connection = host.accept()
    assert read(connection, 2) == b"\x00\xFF"
    sim.control("unplug")
    assert connection.recv(1) == b""
    sim.control("replug")
    assert read(host.accept(), 2) == b"\x00\xFF" and sim.status()["connections"] == 4


def test_the_seed_shuffles_the_order_and_each_port_has_its_name_and_address(rig):
    def order(seed):
        host = rig.own(Host()).listen()
        rig.simulator(dial=host.port, ports=8, seed=seed, registration="door-{n};",
                      dial_from="127.0.0.10")
        indexes = []
        for _ in range(8):
            connection = host.accept()
            indexes.append(int(connection.getpeername()[0].rpartition(".")[2]) - 10)
            assert read(connection, 7) == b"door-%d;" % indexes[-1]
        return indexes

    first, again, other = order(1), order(1), order(2)
    assert first == again != other and sorted(first) == list(range(8)) != first


def test_heartbeats_come_between_frames(rig):
    host = rig.own(Host()).listen()
    rig.simulator(dial=host.port, heartbeat="www.usr.cn", heartbeat_ms=2, faults={"split": True})
    connection = host.accept()
    connection.sendall(VERSION_REQUEST * 50)
    replies = heartbeats = 0
    while replies < 50 or heartbeats < 3:
        if read(connection, 1) == b"w":
            assert read(connection, 9) == b"ww.usr.cn"
            heartbeats += 1
        else:
            assert read(connection, len(VERSION_REPLY) - 1) == VERSION_REPLY[1:]
            replies += 1


def test_redial_leaves_the_old_connection_open_and_silent(rig):
    host = rig.own(Host()).listen()
    sim = rig.simulator(dial=host.port)
    old = host.accept()
    assert answers(old) and "old_connection" not in sim.status()
    sim.control("redial")
    old.sendall(VERSION_REQUEST)
    assert answers(host.accept())
    assert (sim.status()["old_connection"], sim.status()["requests"]) == ("open", 2)
    old.close()
    wait_for(lambda: sim.status()["old_connection"] == "closed", "the close")


def test_an_llrp_reader_greets_each_time_that_it_has_dialled(rig):
    host = rig.own(Host()).listen()
    sim = rig.simulator("llrp", dial=host.port)
    for command in ("redial", "reboot", "status"):
        client = rig.own(llrp.Client(host.accept()))
        assert client.greeting() == 0 and client.do(llrp.message(26)).type == 36
        sim.control(command)


@pytest.mark.parametrize("driver, op, first", [("d840", "d840.get_serial", "26120001"),
                                               ("rf1y", "rf1y.get_serial", "00000000000000001")])
def test_serial_numbers_differ_by_reader(rig, driver, op, first):
    sim = rig.simulator(driver, tcp=True, ports=2)
    assert [call(port, driver, op)["result"]["serial"] for port in sim.ports] == [
        first, first[:-1] + "2"]


@pytest.mark.parametrize("dials", [True, False])
def test_1024_readers_fit_under_the_usual_limit_on_open_files(rig, dials):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 4096:
        pytest.skip("the hard limit on open files is too low")
    host = rig.own(Host()).listen()
    flags = ["--dial", f"127.0.0.1:{host.port}"] if dials else ["--tcp", "0"]
    with contextlib.ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        resource.setrlimit(resource.RLIMIT_NOFILE, (4096, hard))
        sim = rig.process(["prlimit", "--nofile=1024:", program("rfid2mqtt-sim"), "--driver",
                           "llrp", "--tags", "1", *flags * 1024], pipes=True)
        ports = json.loads(sim.popen.stdout.readline())["ports"]
        clients = [rig.own(llrp.Client(host.accept() if dials else port)) for port in ports]
        for client in clients:
            client.send(llrp.message(2, "HBHH", 0, 1, 0, 0))
        assert len({client.take(lambda m: m.type == 12).child(218).body
                    for client in clients}) == 1024


@pytest.mark.parametrize("flags, cause", [
    ("--dial 4001", "--dial takes IPV4-ADDRESS:PORT"),
    ("--dial 127.0.0.1:0", "--dial takes IPV4-ADDRESS:PORT"),
    ("--dial 127.0.0.1:1 --dial-from here", "--dial-from takes an IPv4 address"),
    ("--dial 127.0.0.1:1 --heartbeat a --heartbeat-hex 61", "not both"),
    ("--tcp 0 --registration a", "--registration needs --dial"),
    ("--tcp 0 --antennas 17", "r600 readers have at most 16"),
])
def test_wrong_flags_are_refused(flags, cause):
    assert cause in run("--driver", "r600", *flags.split(), name="rfid2mqtt-sim", status=2).stderr
