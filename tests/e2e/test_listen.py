"""Readers, and serial servers, that dial the gateway."""

import contextlib
import json
import select
import socket

import pytest

from harness import TIMEOUT_S, free_port, holds_for, json_lines, llrp, r600, run, wait_for
from harness.drivers import DRIVERS
from harness.llrp_proxy import LlrpProxy
from harness.remote import patched, refusal
from harness.site import READER, Site, reads_by_epc, simulate
from harness.waiting import wait_listening

NAMED = {driver.name: driver for driver in DRIVERS}
EPC = "3074257BF7194E4000001A85"
PROBE = bytes.fromhex("A0 03 FF 72 EC")
MAX_CALLERS = 256


def listen(rig, subscriber, readers, **config):
    """A gateway whose readers share one port, and that port once it is open."""
    port = config.pop("port", None) or free_port()
    blocks = {name: {"port": f"listen://127.0.0.1:{port}", **block}
              for name, block in readers.items()}
    gateway = rig.gateway({"readers": blocks, **config})
    subscriber.wait_state()
    wait_listening(port)
    return gateway, port


def connect(port, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), TIMEOUT_S, (source, 0))


def rest_of(caller):
    """All that it is sent until the gateway closes it."""
    received = b""
    with caller, contextlib.suppress(ConnectionResetError):
        while data := caller.recv(4096):
            received += data
    return received


def unmatched(subscriber):
    return subscriber.result("ports.list")["callers"]


def assert_each_has_its_own_tags(subscriber, sim, names):
    wanted = {name: sim.epcs(reader=index) for index, name in enumerate(names)}
    assert len(set.union(*wanted.values())) == len(names)

    def reported():
        found = {name: set() for name in names}
        for tag in subscriber.tags():
            found[tag["reader"]].add(tag["epc"])
        return found

    wait_for(lambda: all(reported().values()),
             lambda: f"tags of {[name for name, epcs in reported().items() if not epcs]}",
             2 * TIMEOUT_S)
    assert reported() == wanted


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_every_driver_with_registration_and_heartbeats(rig, driver):
    site = Site(rig, driver, {"match": {"registration": "dock-0"}, "heartbeat": "www.usr.cn"},
                {"gateway": {"health_s": 1}}, dial=free_port(), registration="dock-{n}",
                heartbeat="www.usr.cn", heartbeat_ms=30, tags=4, rate=200, log_sent=False)
    site.wait_online().wait_fresh_tag()
    site.sim.wait_reads(100)
    reads, _ = site.assert_every_read_arrived()
    health = site.subscriber.wait_payload(
        "rfid/gw/health", lambda health: health["readers"][READER]["reads"] >= len(reads))
    assert {"junk_bytes": 0, "reconnects": 0}.items() <= health["readers"][READER].items()


@pytest.mark.parametrize("driver, named, sim, match", [
    ("r600", True, {"registration": "dock-{n}"}, lambda n: {"registration": f"dock-{n}"}),
    ("llrp", False, {}, lambda n: {"serial": f"00:16:25:ff:ff:00:00:{n + 1:02x}"}),
    ("llrp", True, {"dial_from": "127.0.1.1"}, lambda n: {"peer": f"127.0.1.{n + 1}"}),
], ids=["registration", "serial", "peer"])
def test_200_readers_dial_one_port_at_once(rig, subscriber, driver, named, sim, match):
    names = [f"r{index}" for index in range(200)]
    _, port = listen(rig, subscriber, {
        name: {"match": match(index), **({"driver": driver} if named else {})}
        for index, name in enumerate(names)}, reports={"mode": "unique"})
    sim = rig.simulator(driver, dial=port, ports=200, tags=1, reads=1, log=False, seed=7, **sim)
    assert_each_has_its_own_tags(subscriber, sim, names)


@pytest.mark.parametrize("driver", ["d840", "rf1y"])
def test_serial_readers_are_told_apart_by_their_serial_numbers(rig, subscriber, driver):
    known = rig.simulator(driver, ports=2, tcp=True)
    serials = [json.loads(run("call", "--port", port, "reader.info").stdout)["result"]["serial"]
               for port in known.ports]
    _, port = listen(rig, subscriber, {"a": {"match": {"serial": serials[0]}},
                                       "b": {"match": {"serial": serials[1]}, "driver": driver}})
    sim = rig.simulator(driver, dial=port, ports=3, tags=1, rate=20)
    assert_each_has_its_own_tags(subscriber, sim, ["a", "b"])
    stranger, = wait_for(lambda: unmatched(subscriber), "the third")
    assert stranger["driver"] == driver and stranger["serial"] not in serials
    assert not sim.reads(reader=2) and not sim.flash_writes(reader=2)


def test_a_caller_that_matches_no_reader_is_only_asked_what_it_is(rig, subscriber):
    gateway, port = listen(rig, subscriber, {READER: {"match": {"serial": "001625FFFF00ABCD"}}})
    sim = rig.simulator("llrp", dial=port, rate=100, options={"streaming": True})
    wait_for(lambda: [each for each in unmatched(subscriber) if each["calls"] >= 2], "two calls")
    assert {"port": f"listen://127.0.0.1:{port}", "peer": "127.0.0.1", "driver": "llrp",
            "serial": "001625FFFF000001"}.items() <= unmatched(subscriber)[-1].items()
    # GET_READER_CAPABILITIES and GET_READER_CONFIG.
    assert {request["code"] for request in sim.requests()} == {"01", "02"}
    assert sim.reads() and sim.status()["reading"] and not subscriber.tags()
    assert gateway.log().count("matches no reader on") == 1


@pytest.mark.parametrize("sent, shown", [
    (b"dock-17", {"registration": "dock-17"}),
    (b"dock-17" + r600.frame(f"89 00 3000 {EPC} 48"), {"registration": "dock-17"}),
    (b"dock-17\r\n", {"registration": "dock-17"}),
    (b"dock-1 east\0", {"registration": "dock-1 east"}),
    (bytes.fromhex("9CA525C1D2E3"), {"registration_hex": "9CA525C1D2E3"}),
    (r600.frame(f"89 00 3000 {EPC} 48"), {})],
    ids=["longer", "joined", "line", "words", "mac", "tag"])
def test_a_stranger_is_sent_nothing_and_its_registration_is_shown(rig, subscriber, sent, shown):
    listen_to = {READER: {"driver": "r600", "match": {"registration": "dock-1"}}}
    _, port = listen(rig, subscriber, listen_to)
    caller = connect(port)
    caller.sendall(sent)
    assert rest_of(caller) == b""
    stranger, = unmatched(subscriber)
    assert {key: stranger[key] for key in stranger if key.startswith("regis")} == shown
    assert EPC not in json.dumps(stranger) and not subscriber.tags()


def test_a_registration_may_be_split_and_joined_to_a_tag(rig, subscriber):
    _, port = listen(rig, subscriber, {
        "short": {"driver": "r600", "match": {"registration_hex": "9CA525"}},
        "long": {"driver": "r600", "match": {"registration_hex": "9CA525C1D2E3"}}})
    with connect(port) as caller:
        caller.sendall(bytes.fromhex("9CA5"))
        subscriber.result("ports.list")
        caller.sendall(bytes.fromhex("25C1D2E3") + r600.frame(f"89 00 3000 {EPC} 48"))
        assert caller.recv(len(PROBE)) == PROBE
        caller.sendall(r600.frame("72 0109"))
        subscriber.wait_epcs({EPC}, "long")
    assert not subscriber.tags("short")


def test_the_closest_match_gets_the_caller(rig, subscriber):
    _, port = listen(rig, subscriber, {
        "by_name": {"driver": "r600", "match": {"peer": "127.0.0.2", "registration": "gate"}},
        "by_peer": {"driver": "r600", "match": {"peer": "::ffff:127.0.0.2"}}})
    sims = [rig.simulator("r600", dial=port, dial_from="127.0.0.2", tags=1, rate=20, seed=seed,
                          registration=name) for seed, name in enumerate(["gate", None])]
    for name, sim in zip(["by_name", "by_peer"], sims):
        subscriber.wait_epcs(sim.epcs(), name)
        assert subscriber.epcs(name) == sim.epcs()
    caller = connect(port, "127.0.0.3")
    caller.sendall(b"gate")
    assert rest_of(caller) == b"" and unmatched(subscriber)[0]["peer"] == "127.0.0.3"


def test_a_caller_that_is_silent_when_asked_is_not_taken_for_another_reader(rig, subscriber):
    _, port = listen(rig, subscriber, {"a": {"driver": "d840", "match": {"serial": "26120001"}},
                                       "b": {"driver": "r600", "match": {"peer": "127.0.0.1"}}})
    sim = rig.simulator("d840", dial=port, tags=1, rate=20, faults={"silent": True})
    assert "did not tell its serial number" in wait_for(lambda: unmatched(subscriber))[0]["error"]
    sim.fault(silent=False)
    other = rig.simulator("r600", dial=port, tags=1, rate=20, seed=2)
    for name, each in (("a", sim), ("b", other)):
        subscriber.wait_epcs(each.epcs(), name)
        assert subscriber.epcs(name) == each.epcs()


def test_a_caller_that_greets_late_is_waited_for_the_next_time(rig, subscriber):
    _, port = listen(rig, subscriber, {READER: {"match": {"serial": "001625FFFF000001"}}})
    sim = rig.simulator("llrp", tags=1, rate=20)
    with connect(port) as first:
        assert first.recv(100)
        first.sendall(llrp.message(63, "", llrp.parameter(246)))
        rest_of(first)
    wait_for(lambda: unmatched(subscriber), "the first call to be listed")
    second = connect(port)
    assert not select.select([second], [], [], 0.6)[0]
    second.settimeout(None)
    rig.own(LlrpProxy(sim.port)).serve(second)
    subscriber.wait_epcs(sim.epcs())


def test_a_bus_behind_one_server_shares_its_match(rig, subscriber):
    _, port = listen(rig, subscriber, {
        name: {"driver": "r600", "address": address, "match": {"registration": "dock"}}
        for name, address in (("north", 1), ("south", 2))})
    sim = rig.simulator("r600", dial=port, address=[1, 2], registration="dock", tags=1, rate=50)
    assert_each_has_its_own_tags(subscriber, sim, ["north", "south"])


@pytest.mark.parametrize("driver", ["r600", "llrp"])
def test_a_new_connection_replaces_the_old(rig, driver):
    site = Site(rig, NAMED[driver], {"match": {"peer": "127.0.0.1"}, "driver": None},
                dial=free_port(), tags=1, rate=50).wait_online()
    for _ in range(2):
        site.sim.control("redial")
        wait_for(lambda: site.sim.status()["old_connection"] == "closed", "the old one to end")
        site.wait_fresh_tag()
    assert "a new connection has replaced the old" in site.gateway.log()


def test_what_it_streamed_while_it_was_matched_is_not_lost(rig, subscriber):
    _, port = listen(rig, subscriber, {READER: {"match": {"serial": "001625FFFF000001"}}})
    sim = rig.simulator("llrp", dial=port, rate=2000, options={"streaming": True})
    subscriber.wait_state("online", READER)
    sim.pause()
    wait_for(lambda: reads_by_epc(subscriber.tags()) == reads_by_epc(sim.reads()), "every read")


def test_a_heartbeat_is_no_sign_of_the_reader(rig):
    site = Site(rig, NAMED["rf1y"], {"heartbeat_hex": "FE"}, dial=free_port(), heartbeat_hex="FE",
                heartbeat_ms=50, tags=1, rate=20).wait_online()
    site.sim.fault(silent=True)
    assert "check its power and wiring" in site.wait_state("offline")["error"]
    site.sim.fault(silent=False)
    site.wait_fresh_tag()
    assert site.sim.status()["connections"] == 1


def test_silent_callers_are_bounded_and_keep_no_reader_out(rig, subscriber):
    gateway, port = listen(rig, subscriber,
                           {READER: {"driver": "r600", "match": {"registration": "dock-0"}}})
    descriptors = gateway.descriptors()
    silent = [connect(port) for _ in range(MAX_CALLERS + 100)]
    sim = rig.simulator("r600", dial=port, registration="dock-{n}", tags=1, rate=20)
    holds_for(lambda: gateway.descriptors() <= descriptors + MAX_CALLERS + 5, 0.5, "the bound")
    subscriber.wait_epcs(sim.epcs())
    assert {rest_of(caller) for caller in silent} == {b""}


def test_the_status_says_why_nothing_has_dialled(rig, subscriber):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        listen(rig, subscriber, {READER: {}}, port=port)
        assert "another program or reader listens there" in subscriber.wait_state(
            "offline", READER)["error"]
        assert subscriber.command("settings.get", reader=READER)["error"]["code"] == "offline"
    wait_for(lambda: "has not dialled in" in subscriber.status(READER)["error"], "the new reason")
    subscriber.wait_epcs(rig.simulator("d840", dial=port, tags=1, rate=20).epcs())


def test_a_port_is_open_only_while_a_reader_names_it_and_within_remote_ports(rig, subscriber):
    local, other = free_port(), free_port()
    gateway, _ = listen(rig, subscriber, {READER: {"match": {"peer": "127.0.0.9"}}}, port=local,
                        remote={"ports": [f"listen://127.0.0.1:{other}", "tcp://127.0.0.1:*"]})
    for change in ({READER: {"match": None}}, {"new": {"port": f"listen://0.0.0.0:{other}"}}):
        code, message = refusal(subscriber, {"readers": change})
        assert code == "forbidden" and "remote.ports" in message
    sim = rig.simulator("llrp", dial=other, tags=1, rate=20)
    patched(subscriber, {"readers": {"new": {"port": sim.port, "settings": {"power_dbm": 20}}}})
    assert sim.settings()["power_dbm"] == 20
    subscriber.wait_epcs(sim.epcs(), "new")
    patched(subscriber, {"readers": {"new": None}})
    wait_for(lambda: not sim.status()["connected"] and not sim.status()["reading"], "the end")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", other))
    assert gateway.running()


def test_one_shot_commands_wait_for_their_caller(rig):
    sim = simulate(rig, NAMED["llrp"], dial=free_port(), tags=2, rate=50)
    assert json.loads(run("detect", sim.port, status=0).stdout)["readers"] == {
        "reader1": {"driver": "llrp", "port": sim.port}}
    assert sim.result("reader.info")["model"] == "Impinj R420"
    lines = json_lines(run("read", sim.port, "--seconds", 3, status=0).stdout)
    assert {line["epc"] for line in lines} == sim.epcs()


PORT = "listen://0.0.0.0:4001"


@pytest.mark.parametrize("readers, said", [
    ({"a": {"port": "listen://:4001"}}, "must be listen://address:port, with an IP address"),
    ({"a": {"port": "listen://gateway.local:4001"}}, "0.0.0.0 for all of them"),
    ({"a": {"port": "rfc2217://10.0.4.7"}}, "must be rfc2217://host:port"),
    ({"a": {"port": "rfc2217://10.0.4.7:4001", "driver": "llrp"}}, "needs tcp://host:port or"),
    ({"a": {"port": "/dev/ttyUSB0", "match": {"peer": "10.0.4.7"}}}, "only a listen:// port"),
    ({"a": {"port": PORT, "match": {}}}, "a.match: needs a serial, peer, registration"),
    ({"a": {"port": PORT, "match": {"peer": "10.0.4.7:20108"}}}, "an IP address with no port"),
    ({"a": {"port": PORT, "match": {"registration": "a", "registration_hex": "61"}}},
     "either this or registration_hex"),
    ({"a": {"port": PORT, "heartbeat": "a", "heartbeat_hex": "61"}}, "either this or heartbeat_h"),
    ({"a": {"port": PORT, "driver": "r600", "match": {"serial": "1"}}}, "tells no serial number"),
    ({"a": {"port": PORT}, "b": {"port": PORT}}, "with a, so each needs a `match`"),
    ({"a": {"port": PORT}, "b": {"port": PORT, "match": {"serial": "1"}}}, "each needs a `match`"),
    ({"a": {"port": PORT, "match": {"registration": "a"}},
      "b": {"port": PORT, "match": {"registration_hex": "61"}}}, "differs from the other's"),
])
def test_check_names_what_is_wrong(rig, readers, said):
    gateway = rig.gateway({"mqtt": {"url": "mqtt://127.0.0.1"}, "readers": readers}, start=False)
    assert said in run("check", "-c", gateway.config_path, status=2).stderr
