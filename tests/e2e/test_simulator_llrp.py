"""The simulated LLRP reader, spoken to in raw messages and judged by tshark and llrpjs."""

import collections
import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from harness import TIMEOUT_S, run, tshark, wait_for
from harness.llrp import (BLUEBIRD, ERROR, EVENT, IMPINJ, KEEPALIVE, REPORT, ZEBRA, Client,
                          access_spec, aispec, bits, event_of, inventory_command, message,
                          parameter, report_spec, rospec, tags_of, words)

ROOT = Path(__file__).parents[2]
EPC_A, EPC_B = "AAAA00000000000000000001", "BBBB00000000000000000002"
ANTENNA, RSSI, COUNT, SPEC_INDEX, ACCESS_SPEC = 1, 6, 8, 14, 16

CAPABILITIES = message(1, "B", 0)
DELETE, START, STOP, ENABLE = (message(type, "I", 1) for type in (21, 22, 23, 24))
ENABLE_ACCESS = message(42, "I", 0)
GET_ROSPECS = message(26)
EXTENSIONS = message((IMPINJ, 21), "I", 0)


def get_config(what=0, *customs):
    return message(2, "HBHH", 0, what, 0, 0, *customs)


def set_config(*settings):
    return message(3, "B", 0, *settings)


def transmitter(table=1, channel=1, power=1):
    return parameter(222, "H", 0, parameter(224, "HHH", table, channel, power))


def epc_filter(epc, action=parameter(334, "B", 0)):
    mask = parameter(332, "BH", 0x40, 32, bits(bytes.fromhex(epc)))
    return parameter(331, "B", 0, mask, action)


def session(number, *action):
    return parameter(336, "BHI", number << 6, 32, 0, *action)


def gpi(port, high):
    return parameter(181, "HBI", port, high << 7, 0)


def read(bank, word, count, password=0):
    return parameter(341, "HIBHH", 1, password, bank << 6, word, count)


def write(bank, word, data, password=0, type=342):
    return parameter(type, "HIBH", 1, password, bank << 6, word, words(bytes.fromhex(data)))


EVENTS = set_config(parameter(244, "", *(parameter(245, "HB", type, 0x80)
                                         for type in (1, 2, 3, 4, 6, 8))))


def connect(rig, sim):
    client = rig.own(Client(sim.port))
    assert client.greeting() == 0
    return client


def start(rig, **more):
    sim = rig.simulator("llrp", **more)
    return sim, connect(rig, sim)


def leave(sim, client):
    client.stop()
    wait_for(lambda: not sim.status()["connected"], "the reader to see the close")


def wait_for_end(client):
    while client.event(249).numbers("B") != (1,):
        pass


def one_round(client, *aispecs, duration_ms=60, **more):
    """The records of an ROSpec that reports once, at its end."""
    client.do(EVENTS, rospec(*aispecs, duration_ms=duration_ms, report=report_spec(n=0), **more),
              ENABLE, START)
    wait_for_end(client)
    client.do(DELETE)
    reports, client.unasked = client.unasked, []
    return [tag for report in reports if report.type == REPORT for tag in tags_of(report)]


def access(client, *opspecs, **more):
    """Runs them once in the active ROSpec, and returns the record that has their results."""
    client.do(access_spec(*opspecs, **more), ENABLE_ACCESS)
    while True:
        for tag in client.tags():
            if tag.get(ACCESS_SPEC):
                return tag


def host_frames(shared_data, source):
    lines = map(json.loads, (shared_data / "more-frames.jsonl").read_text().splitlines())
    return [bytes.fromhex(line["hex"]) for line in lines
            if (line["driver"], line["from"]) == ("llrp", "host") and source in line["source"]]


def test_a_pty_is_refused(tmp_path):
    result = run("--driver", "llrp", "--pty", tmp_path / "tty", name="rfid2mqtt-sim")
    assert result.returncode == 2 and "llrp readers have no serial port" in result.stderr


def test_one_client_at_a_time(rig):
    sim, holder = start(rig)
    second = rig.own(Client(sim.port))
    assert second.greeting() == 2 and second.receive() is None
    assert holder.greeting() == 4
    holder.send(GET_ROSPECS[:5])
    holder.stop()
    third = connect(rig, sim)
    assert third.do(message(14)).type == 4 and third.receive() is None

    sim.control("option", refuse=3)
    refused = rig.own(Client(sim.port))
    assert refused.greeting() == 3 and refused.receive() is None


def test_a_request_may_come_in_pieces_and_a_bad_length_ends_the_connection(rig):
    sim, client = start(rig, faults={"split": True})
    client.send(GET_ROSPECS[:4])
    time.sleep(0.05)  # a serial model gives a frame up after 15 ms
    assert client.do(GET_ROSPECS[4:]).type == 36
    client.send(bytes.fromhex("041A 00000009 00000001"))
    assert client.event(257) and client.receive() is None


@pytest.mark.parametrize("options, vendor, powers, table, channels", [
    ({}, IMPINJ, [(1, 1000), (81, 3000)], 1, 50),
    ({"power_from_0": True, "hop_table": 7}, IMPINJ, [(0, 1000), (80, 3000)], 7, 50),
    ({"make": "zebra", "region": "etsi"}, ZEBRA, [(0, 1000), (200, 3000)], None, 4),
    ({"make": "bluebird"}, IMPINJ, [(0, 0), (120, 3000)], 0, 6),
])
def test_capabilities(rig, options, vendor, powers, table, channels):
    _, client = start(rig, options=options)
    reply = client.do(CAPABILITIES)
    assert reply.child(137).numbers("HHI") == (4, 0x4000, vendor)
    band = reply.child(143).child(144, skip=4)
    entries = [entry.numbers("Hh") for entry in band.children(145)]
    assert [entries[0], entries[-1]] == powers
    frequencies, = band.child(146).children(skip=1)
    if table is None:
        assert (frequencies.type, frequencies.numbers("HI")) == (148, (channels, 865700))
    else:
        assert frequencies.numbers("BBH") == (table, 0, channels)
    assert bool(reply.child((BLUEBIRD, 29))) == (options.get("make") == "bluebird")
    # What it says of its antennas, it takes back.
    client.do(set_config(*(parameter(222, "", antenna.body)
                           for antenna in client.do(get_config(3)).children(222))))


def test_each_reader_has_its_own_identification(rig):
    for options, expected in [({}, ["001625ffff000001", "001625ffff000002"]),
                              ({"serial": "1125FF"}, ["001625ffff1125ff", "001625ffff112600"])]:
        sim = rig.simulator("llrp", ports=2, options=options)
        assert [rig.own(Client(port)).do(get_config(1)).child(218).body[3:].hex()
                for port in sim.ports] == expected


REFUSED = [
    (message(46), ERROR, 109, "unsupported message"),
    (b"\x08" + GET_ROSPECS[1:], ERROR, 110, "version"),
    (message(21, "H", 1), ERROR, 100, "too short"),
    (set_config(parameter(219, "HBB", 1, 0x80, 0)), ERROR, 100, "length"),
    (set_config(parameter(219, "HB", 1, 0x81)), 13, 100, "reserved"),
    (set_config(parameter(219, "HB", 1, 0x80), parameter(220, "BI", 0, 0)), 13, 102, "order"),
    (set_config(parameter(219, "HB", 1, 0x80), parameter(219, "HB", 5, 0)), 13, 100, "GPOPort"),
    (set_config(parameter(220, "BI", 0, 0), parameter(220, "BI", 0, 0)), 13, 104, "too often"),
    (set_config(parameter(999)), 13, 107, "unknown"),
    (set_config(transmitter(power=82)), 13, 100, "//RFTransmitter/TransmitPower : out-of-range"),
    (set_config(transmitter(power=0)), 13, 100, "TransmitPower"),
    (set_config(transmitter(table=0)), 13, 100, "HopTableID"),
    (set_config(transmitter(channel=51)), 13, 100, "ChannelIndex"),
    (set_config(inventory_command(parameter(335, "HH", 5, 0))), 13, 100, "ModeIndex"),
    (set_config(inventory_command(state_aware=True)), 13, 100, "StateAware"),
    (set_config(inventory_command(*[epc_filter("AA")] * 3)), 13, 100, "too many filters"),
    (set_config(inventory_command(parameter((IMPINJ, 23), "H", 1))), 13, 111, "custom"),
    (message(20), 30, 103, "ROSpec is missing"),
    (rospec(id=0), 30, 100, "ROSpecID"),
    (rospec(aispec(antennas=[5])), 30, 100, "AntennaIDs"),
    (rospec(start=parameter(179, "B", 0, gpi(1, True))), 30, 100, "does not use"),
    (rospec(start=parameter(179, "B", 3)), 30, 100, "needs a trigger value"),
    (rospec(aispec(stop=parameter(184, "BI", 3, 0))), 30, 100, "needs a trigger value"),
    (rospec(aispec(inventory_command(epc_filter("AA"), antenna=2))), 30, 100, "must be equal"),
    (STOP, 33, 101, "no such ROSpec"),
    (access_spec(read(2, 0, 0)), 50, 100, "WordCount"),
    (access_spec(read(2, 0, 61)), 50, 100, "WordCount"),
    (access_spec(write(3, 0, "0000" * 33)), 50, 100, "WriteData"),
    (access_spec(*[read(2, 0, 1)] * 9), 50, 100, "too many OpSpecs"),
    (access_spec(parameter(346, "HIBHH", 1, 0, 0xC0, 0, 1)), 50, 111, "C1G2BlockErase"),
    (access_spec(read(2, 0, 1), targets=[parameter(339, "BH", 0x60, 32, bits(b"a"), bits(b""))]),
     50, 100, "bit count"),
    (message(41, "I", 9), 51, 101, "no such AccessSpec"),
]


def test_a_wrong_request_is_refused_and_changes_nothing(rig):
    sim, client = start(rig)
    before = sim.status()
    for request, type, code, text in REFUSED:
        reply = client.ask(request)
        assert (reply.type, reply.status()[0]) == (type, code), (text, reply.status())
        assert text in reply.status()[1]
    assert sim.settings() == before["settings"] and sim.status()["outputs"] == []


def test_the_states_of_an_rospec(rig):
    sim, client = start(rig, paused=True, options={"strict_delete": True})
    for request, code, state in [
        (rospec(), 0, 0), (rospec(), 100, 0), (rospec(id=2), 105, 0), (START, 101, 0),
        (ENABLE, 0, 1), (STOP, 101, 1), (START, 0, 2), (START, 101, 2), (DELETE, 101, 2),
        (STOP, 0, 1), (START, 0, 2), (message(25, "I", 0), 0, 0),
    ]:
        assert client.ask(request).status()[0] == code
        assert client.do(GET_ROSPECS).child(177).numbers("IBB") == (1, 0, state)
    client.do(DELETE)
    assert sim.settings()["rospecs"] == []


def test_a_known_exchange_reads_writes_locks_and_kills(rig, shared_data):
    sim, client = start(rig, tags=[{"epc": "300833B2DDD9014000000001",
                                    "kill_password": "11223344"}])
    results = []
    for frame in host_frames(shared_data, "LLRPCSharp"):
        if frame[1] == 64:
            client.send(frame)
        elif frame[1] in (41, 42) and results:  # a spec that is used up is gone
            assert client.ask(frame).status()[0] == 101
        else:
            client.do(frame)
        if frame[1] == 40:
            client.do(ENABLE_ACCESS)
            report = client.take(lambda m: m.type == REPORT and tags_of(m)[0][ACCESS_SPEC])
            results.append(report.child(240).children()[-1])
    tag, = sim.tags()
    assert [(result.type, result.body[0]) for result in results] == [
        (349, 0), (350, 0), (349, 0), (352, 0), (351, 0)]
    assert results[0].body[5:].hex().upper() == tag["tid"]
    assert results[2].body[5:].hex() == "12345678"
    assert tag["locks"]["user"] == "locked" and tag["killed"] and sim.output(1)
    assert [entry["operation"] for entry in sim.journal("access")] == [
        "read", "write", "read", "lock", "kill"]


def test_what_an_fr900_was_sent_gets_its_answers(rig, shared_data):
    _, client = start(rig, antennas=8, options={"make": "bluebird"})
    frames = [frame for frame in host_frames(shared_data, "LLRP_TOOLKIT") if frame[1] != 72]
    # The frames include a message of vendor 0, an ROSpec id in use and a stop after a disable.
    assert [client.ask(frame).status()[0] for frame in frames] == [
        0, 0, 0, 0, 0, 0, 0, 109, 100, 0, 0, 101, 0]


def test_every_read_is_reported_and_logged(rig):
    sim, client = start(rig, tags=5, antennas=32, reads=160, rate=100000)
    client.do(rospec(), ENABLE, START)
    tags = client.tags(160)
    assert [(tag["epc"], tag[ANTENNA], tag[RSSI], tag[COUNT]) for tag in tags] == [
        (read["epc"], read["antenna"], read["rssi_dbm"], 1) for read in sim.reads()]
    assert len({(tag["epc"], tag[ANTENNA]) for tag in tags}) == 160


def test_reads_merge_until_the_report_is_asked_for(rig):
    sim, client = start(rig, tags=[EPC_A, EPC_B], reads=40, rate=100000)
    client.do(rospec(report=report_spec(trigger=0, content=0x0080)), ENABLE, START)
    counts = collections.Counter()
    while counts.total() < 40:
        client.send(message(60, id=77))
        report = client.receive()
        assert report.id == 77 and len(tags_of(report)) <= 2
        counts.update({tag["epc"]: tag[COUNT] for tag in tags_of(report)})
    assert counts == {EPC_A: 20, EPC_B: 20}
    assert sum(read["count"] for read in sim.reads()) == 40


def test_aispecs_run_in_order_and_end_at_an_input(rig):
    sim, client = start(rig, tags=1)
    until_low = parameter(184, "BI", 2, 0, gpi(2, False))
    client.do(EVENTS, rospec(aispec(antennas=[3], stop=until_low),
                             aispec(antennas=[1], duration_ms=30),
                             start=parameter(179, "B", 3, gpi(2, True))), ENABLE)
    sim.set_input(2, True)
    sim.set_input(2, False)
    client.do(set_config(parameter(225, "HBB", 2, 0x80, 0)))
    assert client.unasked == [] and sim.settings()["enabled_inputs"] == [2]
    sim.set_input(2, True)
    assert [(tag[SPEC_INDEX], tag[ANTENNA]) for tag in client.tags()] == [(1, 3)]
    assert client.do(get_config(9)).children(225)[1].numbers("HBB") == (2, 0x80, 1)
    sim.set_input(2, False)
    events = [event_of(client.take(lambda m: m.type == EVENT)) for _ in range(6)]
    assert [event.type for event in events] == [248, 249, 248, 254, 254, 249]
    assert [(tag[SPEC_INDEX], tag[ANTENNA]) for tag in tags_of(client.unasked[-1])] == [(2, 1)]


@pytest.mark.parametrize("trigger", [parameter(179, "B", 1),
                                     parameter(179, "B", 2, parameter(180, "II", 5, 30))])
def test_an_rospec_starts_again_by_itself(rig, trigger):
    _, client = start(rig, paused=True)
    client.do(EVENTS, rospec(start=trigger, duration_ms=10), ENABLE)
    assert [client.event(249).numbers("B")[0] for _ in range(5)] == [0, 1, 0, 1, 0]


def test_filters_choose_tags_even_while_paused(rig):
    sim, client = start(rig, tags=[EPC_A, EPC_B], antennas=1, paused=True, rate=100000,
                        options={"make": "zebra"})
    to_b = epc_filter("AAAA", parameter(333, "BB", 3, 4))
    for command, epcs in [
        (inventory_command(), set()),
        (inventory_command(epc_filter("AAAA")), {EPC_A}),
        (inventory_command(epc_filter("AAAA", parameter(334, "B", 4))), {EPC_B}),
        (inventory_command(to_b, session(2, parameter(337, "B", 0xC0)), state_aware=True), {EPC_A}),
        (inventory_command(to_b, session(2, parameter(337, "B", 0x40)), state_aware=True), {EPC_B}),
    ]:
        assert {tag["epc"] for tag in one_round(client, aispec(command))} == epcs
    assert sim.reads() == []


def test_with_physics_single_target_reads_a_tag_once_and_power_limits_the_range(rig):
    sim, client = start(rig, physics=True, misses=0, fading_db=0, antennas=1,
                        tags=[{"epc": EPC_A, "rssi_dbm": -40}, {"epc": EPC_B, "rssi_dbm": -70}])
    client.do(EXTENSIONS, rospec(aispec(transmitter(power=1), inventory_command(session(0)))),
              ENABLE, START)
    assert {tag["epc"] for tag in client.tags(3)} == {EPC_A}
    client.do(DELETE)
    settings = sim.settings()
    assert (settings["power_dbm"], settings["configured"]["power_dbm"]) == (10, 30)

    client.unasked.clear()
    single = inventory_command(session(2), parameter((IMPINJ, 23), "H", 1))
    client.do(rospec(aispec(single)), ENABLE, START)
    assert sorted(tag["epc"] for tag in client.tags(2)) == [EPC_A, EPC_B]
    client.do(DELETE)
    assert one_round(client, aispec(single), duration_ms=100) == []


def test_a_zebra_stays_on_each_antenna_unless_told(rig):
    _, client = start(rig, tags=1, options={"make": "zebra"})
    assert {tag[ANTENNA] for tag in one_round(client)} == {1}
    dwell = parameter((ZEBRA, 703), "", parameter((ZEBRA, 704), "BH", 1, 2))
    client.do(rospec(aispec(inventory_command(dwell)),
                     report=report_spec(parameter((ZEBRA, 708), "I", 0x10000000))), ENABLE, START)
    tags = client.tags(8)
    assert [tag[ANTENNA] for tag in tags] == [1, 1, 2, 2, 3, 3, 4, 4] and (ZEBRA, 709) in tags[0]
    assert client.ask(EXTENSIONS).type == ERROR


IMPINJ_CONTENT = parameter((IMPINJ, 50), "", *(parameter((IMPINJ, subtype), "H", 1)
                                               for subtype in (51, 52, 53)))


def test_impinj_extensions_last_for_one_connection(rig):
    sim, client = start(rig, tags=1)
    temperature = get_config(1, parameter((IMPINJ, 21), "I", 2004))
    assert client.do(EXTENSIONS).type == (IMPINJ, 22)
    assert client.do(temperature).child((IMPINJ, 37)).numbers("h") == (35,)
    assert client.ask(set_config(IMPINJ_CONTENT)).status()[0] == 111
    client.do(rospec(report=report_spec(IMPINJ_CONTENT)), ENABLE, START)
    tag, = client.tags()
    assert tag[IMPINJ, 55].body == words(bytes.fromhex(sim.tags()[0]["tid"]))
    assert tag[IMPINJ, 57].numbers("h") == (100 * tag[RSSI],)
    client.stop()
    assert connect(rig, sim).ask(temperature).status()[0] == 111


@pytest.mark.parametrize("make, wrong_password", [("impinj", 4), ("plain", 5)])
def test_access_results(rig, make, wrong_password):
    sim, client = start(rig, paused=True, options={"make": make},
                        tags=[EPC_A, {"epc": EPC_B, "access_password": "00000007"}])
    client.do(rospec(), ENABLE, START)
    for opspecs, type, code in [
        ([write(3, 0, "1111", password=8)], 350, wrong_password),
        ([write(3, 32, "1111")], 350, 1),
        ([write(3, 0, "2222", type=347)], 354, 0),
        ([parameter(344, "HI", 1, 7, parameter(345, "BB", 0, 4))], 352, 0),
        ([write(3, 0, "3333"), write(3, 0, "4444", password=7)], 350, 2),
        ([read(2, 0, 7)], 349, 1),
        ([parameter(343, "HI", 1, 0)], 351, 1),
    ]:
        tag = access(client, *opspecs, epc=EPC_B)
        assert (tag["epc"], tag[type].body[0]) == (EPC_B, code)
        assert sim.settings()["access_specs"] == []
    assert [tag["user"][:4] for tag in sim.tags()] == ["0000", "2222"]
    if make == "plain":
        erase = parameter(346, "HIBHH", 1, 7, 0xC0, 0, 1)
        assert access(client, erase, epc=EPC_B)[353].body[0] == 0
        assert sim.tags()[1]["user"][:4] == "0000"


def test_only_the_first_access_spec_that_applies_runs(rig):
    sim, client = start(rig, tags=[EPC_A, EPC_B], reads=8)
    not_a = [parameter(339, "BH", 0x40, 32, bits(b"\xF0"), bits(b"\xA5"))]
    unlimited = {"count": 0, "at_end": False}
    client.do(access_spec(read(2, 0, 1), id=5, rospec=2, **unlimited),
              access_spec(read(2, 0, 1), id=4, antenna=2, **unlimited),
              access_spec(read(2, 0, 1), id=3, targets=not_a, **unlimited),
              access_spec(read(2, 0, 1), id=2, rospec=0, **unlimited), ENABLE_ACCESS)
    assert client.ask(access_spec(read(2, 0, 1), id=2)).status()[0] == 100
    assert [spec.numbers("IHBB") for spec in client.do(message(44)).children(207)][:2] == [
        (5, 0, 1, 0x80), (4, 2, 1, 0x80)]
    client.do(rospec(), ENABLE, START)
    assert [tag[ACCESS_SPEC] for tag in client.tags(8)] == [2, 3, 4, 4, 2, 3, 2, 3]


def test_specs_and_outputs_outlive_the_connection_but_not_a_reboot(rig):
    sim, client = start(rig, tags=0)
    client.do(set_config(parameter(219, "HB", 4, 0x80)), rospec(), ENABLE, START,
              access_spec(write(3, 0, "CAFE"), count=0), ENABLE_ACCESS)
    leave(sim, client)
    sim.add(epc=EPC_A)
    wait_for(lambda: sim.tags()[0]["user"].startswith("CAFE"), "the write")
    assert sim.output(4) and sim.settings()["access_specs"] == [
        {"id": 1, "enabled": True, "rospec": 1, "operation": "write", "mask_bits": 0}]

    client = connect(rig, sim)
    sim.control("reboot")
    while client.receive():
        pass
    assert connect(rig, sim).do(GET_ROSPECS).children(177) == []
    assert sim.settings()["access_specs"] == sim.settings()["antennas"] == [] and not sim.output(4)


def test_too_many_block_writes_crash_an_impinj(rig):
    sim, client = start(rig)
    client.send(access_spec(*[write(3, 0, "0000" * 22, type=347)] * 3))
    assert client.receive() is None and sim.status()["reboots"] == 1


def test_an_earlier_hosts_specs_are_at_work(rig):
    sim, client = start(rig, tags=[EPC_A], options={"streaming": True, "armed": "write"})
    assert client.tags()[0][350].body[0] == 0 and sim.tags()[0]["user"].startswith("DEAD")
    sim, client = start(rig, tags=[{"kill_password": "11223344"}], options={"armed": "kill"})
    assert not sim.tags()[0]["killed"]
    client.do(rospec(), ENABLE, START)
    assert client.tags()[0][351].body[0] == 0 and sim.tags()[0]["killed"]


def test_held_reports_wait_to_be_released(rig):
    sim = rig.simulator("llrp", tags=1,
                        options={"streaming": True, "holds": True, "armed": "write"})
    wait_for(lambda: len(sim.journal("access")) >= 5, "reads with no host")
    sim.pause()
    client = connect(rig, sim)
    sim.control("antenna", number=2, connected=False)
    client.do(GET_ROSPECS)
    assert client.unasked == []
    client.send(message(64))
    client.do(GET_ROSPECS)
    assert [len(tags_of(report)) for report in client.unasked] == [len(sim.journal("access"))]


def test_events_and_keepalives(rig):
    sim, client = start(rig, tags=1, paused=True, options={"uptime": True})
    client.do(EVENTS, set_config(parameter(220, "BI", 1, 10)), rospec(), ENABLE, START)
    ids = [client.take(lambda m: m.type == KEEPALIVE).id for _ in range(2)]
    assert ids[0] < ids[1] and sim.settings()["keepalive_ms"] == 10
    sim.control("antenna", number=2, connected=False)
    assert client.event(255).numbers("BH") == (0, 2)
    sim.control("exception", text="fault")
    assert client.event(252).body == b"\0\5fault"
    sim.control("overflow", reads=3)
    assert client.event(250) and client.event(251)
    sim.resume(reads=4)
    tag, = client.tags()
    assert 3 in tag and 2 not in tag
    assert [read.get("lost") for read in sim.journal("read")] == [True, True, True, None]

    client.do(EXTENSIONS, set_config(parameter((IMPINJ, 38), "HH", 1, 3)))
    assert client.event(257)


def test_faults_take_the_type_of_message(rig):
    sim, client = start(rig, options={"error_on": 44})
    assert [client.ask(message(44)).type for _ in range(2)] == [ERROR, ERROR]
    sim.fault(lose_reply="03FF")
    client.send(EXTENSIONS)
    assert client.do(GET_ROSPECS).type == 36 and sim.settings()["extensions"]
    assert [request["code"] for request in sim.requests()] == ["2C", "2C", "03FF", "1A"]


def test_a_slow_reply_keeps_its_place_while_reports_pass_it(rig):
    _, client = start(rig, options={"slow_config_ms": 100, "report_before_reply": True})
    client.send(get_config(2) + GET_ROSPECS)
    assert [client.receive().type for _ in range(4)] == [REPORT, 12, REPORT, 36]


def test_reports_can_trail_the_end_and_leave_fields_out(rig):
    options = {"report_after_stop": True, "omit_unchanged": True, "epc_data": True,
               "empty_reports": True, "clock_offset_s": -86400 * 365}
    _, client = start(rig, tags=2, antennas=1, reads=2, rate=100000, options=options)
    client.do(EVENTS, rospec(duration_ms=50, report=report_spec(n=0)), ENABLE, START)
    wait_for_end(client)
    assert REPORT not in [earlier.type for earlier in client.unasked]
    empty, report = client.receive(), client.receive()
    assert (empty.type, empty.body) == (REPORT, b"") and report.child(240).child(241)
    first, second = tags_of(report)
    assert ANTENNA in first and ANTENNA not in second
    assert round((time.time() - first[2] / 1e6) / 86400) == 365


QUIRKS = {"uptime": True, "power_from_0": True, "region": "etsi", "streaming": True,
          "armed": "write", "holds": True, "empty_reports": True, "report_before_reply": True,
          "report_after_stop": True, "epc_data": True, "omit_unchanged": True, "join": True,
          "unknown_customs": True, "error_on": 44, "slow_config_ms": 1, "strict_delete": True}


def exercise(rig, make, options):
    """Every kind of message that the reader has."""
    sim, client = start(rig, tags=8, epc_bytes="mixed", rate=200, options={"make": make, **options})
    sim.add(epc=EPC_A)
    client.send(message(64))
    client.ask(EXTENSIONS)
    custom = {"impinj": [IMPINJ_CONTENT], "zebra": [parameter((ZEBRA, 708), "I", 1 << 28)]}
    client.do(message(25, "I", 0), message(21, "I", 0), message(41, "I", 0), EVENTS,
              set_config(inventory_command(epc_filter("")), parameter(220, "BI", 1, 20),
                         parameter(225, "HBB", 1, 0x80, 0)), CAPABILITIES, get_config())
    client.send(b"".join(request for request, *_ in REFUSED) + message(21, "I", 0)
                + message(41, "I", 0) + message(1, "B", 4, id=99))
    client.take(lambda m: (m.type, m.id) == (11, 99))
    client.unasked.clear()
    client.do(rospec(report=report_spec(*custom.get(make, []))), ENABLE, START, GET_ROSPECS)
    erase = [parameter(346, "HIBHH", 1, 0, 0xC0, 0, 1)] if make in ("zebra", "plain") else []
    client.do(access_spec(read(2, 0, 1), id=2, epc="FFFF"))
    client.ask(message(44))
    access(client, read(2, 0, 6), write(3, 0, "1234"), write(3, 0, "1234", type=347), *erase,
           parameter(344, "HI", 1, 0, parameter(345, "BB", 3, 4)), parameter(343, "HI", 1, 1),
           epc=EPC_A)
    sim.set_input(1, True)
    sim.control("antenna", number=2, connected=False)
    sim.control("exception", text="fault")
    sim.control("overflow")
    assert rig.own(Client(sim.port)).greeting() == 2
    client.take(lambda m: m.type == KEEPALIVE)
    client.send(message(60))
    client.do(STOP, message(14))
    return [bytes.fromhex(entry["hex"]) for entry in sim.sent()]


def test_tshark_finds_nothing_malformed(rig):
    sent = [frame for make in ("impinj", "zebra", "plain", "bluebird") for options in ({}, QUIRKS)
            for frame in exercise(rig, make, options)]
    status, epc = parameter(287, "HH", 0, 0), b"\x8D" + bytes(12)
    identification = parameter(218, "BH", 0, 8, bytes(8))
    tid = parameter((IMPINJ, 55), "", words(bytes(12)))
    broken = [
        message(13, "", status[:-1]),
        message(13, "", status)[:-1],
        # Beside or within the two parameters that tshark misreads.
        message(12, "", status, identification, parameter(220, "B", 1)),
        message(12, "", status, parameter(218, "BH", 0, 9, bytes(8))),
        message(REPORT, "", parameter(240, "", epc, tid, parameter((IMPINJ, 56), "B", 1))),
        message(REPORT, "", parameter(240, "", epc, parameter((IMPINJ, 55), "H", 7, bytes(12)))),
    ]
    assert [frame.hex() for frame in tshark.malformed(broken + sent)] == [
        frame.hex() for frame in broken]


LLRPJS_CLIENT = """
const { LLRPClient, LLRPCore } = require("llrpjs");
const reader = new LLRPClient({ host: "127.0.0.1", port: Number(process.argv[1]) });
const ROSpec = {
  ROSpecID: 1, Priority: 0, CurrentState: "Disabled",
  ROBoundarySpec: {
    ROSpecStartTrigger: { ROSpecStartTriggerType: "Immediate" },
    ROSpecStopTrigger: { ROSpecStopTriggerType: "Null", DurationTriggerValue: 0 },
  },
  AISpec: {
    AntennaIDs: [2],
    AISpecStopTrigger: { AISpecStopTriggerType: "Null", DurationTrigger: 0 },
    InventoryParameterSpec: { InventoryParameterSpecID: 1, ProtocolID: "EPCGlobalClass1Gen2" },
  },
};
const tags = [];
const send = (type, data) => reader.send(new LLRPCore[type]({ data }));
reader.on("error", (error) => { throw error; });
// llrpjs decodes one message for each piece that it receives, so keepalives push the rest through.
const KeepaliveSpec = { KeepaliveTriggerType: "Periodic", PeriodicTriggerValue: 20 };
reader.on("READER_EVENT_NOTIFICATION", () =>
  send("SET_READER_CONFIG", { ResetToFactoryDefault: false, KeepaliveSpec }));
reader.on("SET_READER_CONFIG_RESPONSE", () => send("ADD_ROSPEC", { ROSpec }));
reader.on("ADD_ROSPEC_RESPONSE", () => send("ENABLE_ROSPEC", { ROSpecID: 1 }));
reader.on("RO_ACCESS_REPORT", (report) => {
  if (tags.push(report.toLLRPData().data.TagReportData) < 2) return;
  console.log(JSON.stringify(tags));
  process.exit(0);
});
reader.connect();
"""


def test_llrpjs_reads_tags(rig):
    if not shutil.which("node") or not (ROOT / "node_modules/llrpjs").exists():
        pytest.skip("node or llrpjs is missing")
    sim = rig.simulator("llrp", tags=[EPC_A, EPC_B], reads=2)
    result = subprocess.run(["node", "-e", LLRPJS_CLIENT, sim.port.rpartition(":")[2]], cwd=ROOT,
                            capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 0, result.stderr
    assert [(tag["EPC_96"]["EPC"], tag["AntennaID"]["AntennaID"], tag["PeakRSSI"]["PeakRSSI"])
            for tag in json.loads(result.stdout)] == [
        (read["epc"], 2, read["rssi_dbm"]) for read in sim.reads()]
