"""An AccessSpec outlives the connection. None may change a tag later, whatever ends a command."""

import concurrent.futures
import time

import pytest

from harness import holds_for, llrp, program, wait_for
from harness.llrp_proxy import LlrpProxy
from harness.process import assignments

EPC = "3074257BF7194E4000001A85"
PASSWORD = "11223344"
USER = {"bank": "user", "word": 0}
CHANGES = {"tag.write": {"epc": EPC, "data": "1234", **USER},
           "tag.kill": {"epc": EPC, "password": PASSWORD}}
REPLY_S = 2
ADD_ROSPEC, START_ROSPEC, ADD_ACCESS_SPEC = 20, 22, 40
READ, WRITE, KILL, LOCK = 341, 342, 343, 344
# The named tag; and out of the field its twin, one whose EPC begins alike, and a stranger.
TAGS = [{"epc": epc, "kill_password": PASSWORD, "present": not index}
        for index, epc in enumerate([EPC, EPC, EPC + "0001", "E2004074850A0103163070E1"])]


def command_of(request):
    return request.child(207).child(209, skip=12)


def is_change(request):
    return request.type == ADD_ACCESS_SPEC and not command_of(request).child(READ)


def simulate(rig, **more):
    return rig.simulator("llrp", **{"tags": TAGS, "antennas": 1, "rate": 100, **more})


def memory_of(sim, reader):
    return [{key: tag[key] for key in ("epc", "user", "killed", "locks")}
            for tag in sim.tags(reader=reader)]


class Interruption:
    """Holds the connection of one reader at a message of a command. The named tag leaves just
    before its AccessSpec is added, so that the spec is not used up.

    `step` counts from that change's ADD_ROSPEC. Steps below 0 are those of the search before it.
    """

    def __init__(self, rig, sim, reader, step, messages_before):
        self.sim, self.reader, self.step = sim, reader, step
        self._left = messages_before + step
        self.is_armed = False
        self.proxy = rig.own(LlrpProxy(sim.ports[reader], self._count))

    def _count(self, request):
        self.is_armed |= request.type == ADD_ROSPEC and self._is_search(request)
        if is_change(request):
            self.sim.move(reader=self.reader, index=0, present=False)
        self._left -= self.is_armed
        return self._left < 0

    @staticmethod
    def _is_search(request):
        """Inventory's ROSpec has no duration."""
        return request.child(177).child(178, skip=6).child(182).numbers("B")[0] == 1


def count_messages(rig, op):
    """Of the search, and of the change from adding its ROSpec to deleting that again."""
    proxy = rig.own(LlrpProxy(simulate(rig).port))
    assert rig.process([program(), "call", "--port", proxy.port, "--driver", "llrp",
                        "--allow", "kill", op, *assignments(CHANGES[op])]).wait() == 0
    types = [request.type for request in proxy.requests]
    armed = next(at for at, request in enumerate(proxy.requests) if is_change(request))
    assert types[armed - 2] == ADD_ROSPEC
    return armed - 2 - types.index(ADD_ROSPEC), types.index(21, armed) - armed + 3


def interruptions(rig, op):
    """One reader for each message of the search's last look and of the change, and for the two
    messages after it."""
    before, count = count_messages(rig, op)
    steps = range(-9, count + 2)
    sim = simulate(rig, ports=len(steps), rate=50)
    return sim, [Interruption(rig, sim, reader, step, before) for reader, step in enumerate(steps)]


def assert_no_tag_changes(rig, sim, cases, before):
    """The other tags come at once. Then the named one returns, and another client takes inventory
    without deleting any AccessSpec."""
    for case in cases:
        sim.move(reader=case.reader, index=1, count=3, present=True)
    armed = 0
    for case in cases:
        wait_for(lambda: not {"reading", "connected"} & {
            key for key, value in sim.status(reader=case.reader).items() if value}, "the quiet")
        sim.move(reader=case.reader, present=True)
        armed += any(spec["enabled"] and spec["operation"] != "read"
                     for spec in sim.settings(reader=case.reader)["access_specs"])
    clients = [rig.own(llrp.Client(sim.ports[case.reader])) for case in cases]
    for client in clients:
        assert client.greeting() == 0
        client.do(llrp.message(24, "I", 0), llrp.message(21, "I", 0), llrp.rospec(),
                  llrp.message(24, "I", 0), llrp.message(START_ROSPEC, "I", 1))
    for client in clients:
        client.tags(8)
        client.do(llrp.message(25, "I", 0), llrp.message(14))
    assert [memory_of(sim, case.reader) for case in cases] == before
    assert armed >= 2, "the worst steps were not met"


def start_gateway(rig, subscriber, cases):
    gateway = rig.gateway({"commands": {"allow": ["kill"]}, "readers": {
        f"r{case.reader}": {"driver": "llrp", "port": case.proxy.port} for case in cases}})
    for case in cases:
        subscriber.wait_state("online", f"r{case.reader}")
    return gateway


def assert_specs_are_removed(sim, cases):
    for case in cases:
        wait_for(lambda: not sim.settings(reader=case.reader)["access_specs"], f"step {case.step}")


@pytest.mark.parametrize("op", CHANGES)
def test_a_link_cut_at_each_step(rig, subscriber, op):
    sim, cases = interruptions(rig, op)
    before = [memory_of(sim, case.reader) for case in cases]
    start_gateway(rig, subscriber, cases)

    def cut(case):
        wait_for(lambda: case.proxy.is_held, f"step {case.step}")
        case.proxy.cut()
        sim.move(reader=case.reader, index=1, count=3, present=True)

    with concurrent.futures.ThreadPoolExecutor(2 * len(cases)) as pool:
        replies = [pool.submit(subscriber.command, op, CHANGES[op], f"r{case.reader}")
                   for case in cases]
        list(pool.map(cut, cases))
    for case, reply in zip(cases, replies):
        assert reply.result()["error"]["code"] == ("outcome_unknown" if case.step >= 0 else
                                                   "offline"), case.step
    assert_no_tag_changes(rig, sim, cases, before)
    for case in cases:
        case.proxy.resume()
    assert_specs_are_removed(sim, cases)
    assert [memory_of(sim, case.reader) for case in cases] == before


@pytest.mark.parametrize("op", CHANGES)
def test_sigkill_at_each_step(rig, op):
    sim, cases = interruptions(rig, op)
    before = [memory_of(sim, case.reader) for case in cases]
    calls = [rig.process([program(), "call", "--port", case.proxy.port, "--driver", "llrp",
                          "--allow", "kill", op, *assignments(CHANGES[op])]) for case in cases]

    def kill(case, call):
        wait_for(lambda: case.proxy.is_held, f"step {case.step}")
        call.kill()
        sim.move(reader=case.reader, index=1, count=3, present=True)

    with concurrent.futures.ThreadPoolExecutor(len(cases)) as pool:
        list(pool.map(kill, cases, calls))
    assert_no_tag_changes(rig, sim, cases, before)


@pytest.mark.parametrize("op", CHANGES)
def test_a_time_out_at_each_step_whose_messages_then_arrive_late(rig, subscriber, op):
    sim, cases = interruptions(rig, op)
    before = [memory_of(sim, case.reader) for case in cases]
    start_gateway(rig, subscriber, cases)

    def stall(case):
        wait_for(lambda: case.proxy.is_held, f"step {case.step}")
        sim.move(reader=case.reader, index=0, present=False)
        sim.move(reader=case.reader, index=1, count=3, present=True)
        time.sleep(REPLY_S + 0.7)
        case.proxy.resume()

    with concurrent.futures.ThreadPoolExecutor(2 * len(cases)) as pool:
        replies = [pool.submit(subscriber.command, op, CHANGES[op], f"r{case.reader}")
                   for case in cases]
        list(pool.map(stall, cases))
    assert not any(reply.result()["ok"] for reply in replies)
    assert_specs_are_removed(sim, cases)
    for case in cases:
        sim.move(reader=case.reader, present=True)
        subscriber.wait_epcs({sim.add(reader=case.reader)["epc"]}, f"r{case.reader}")
    assert [memory_of(sim, case.reader)[:4] for case in cases] == before


def test_a_write_that_stalls_resets_its_connection_before_it_is_answered(rig, subscriber):
    """A reset discards what the network has not delivered, and an orderly close does not."""
    sim = simulate(rig)
    proxy = rig.own(LlrpProxy(sim.port, is_change))
    rig.gateway({"readers": {"door": {"driver": "llrp", "port": proxy.port}}})
    subscriber.wait_state("online", "door")
    reply = subscriber.command("tag.write", CHANGES["tag.write"], "door")
    assert reply["error"]["code"] == "outcome_unknown"
    wait_for(lambda: proxy.was_reset, "the reset")
    assert proxy.requests[-1].type == 25, "nothing follows the attempt to disable the ROSpec"


def test_a_stop_in_a_write_removes_its_specs(rig):
    sim = simulate(rig, faults={"lose_request": "0156"})
    call = rig.process([program(), "call", "--port", sim.port, "tag.write",
                        *assignments(CHANGES["tag.write"])])
    wait_for(lambda: sim.requests("0156"), "the write")
    call.signal(2)
    assert call.wait() == 1 and "outcome_unknown" in call.log()
    assert sim.settings()["access_specs"] == sim.settings()["rospecs"] == []


@pytest.mark.parametrize("armed", ["write", "kill"])
def test_an_earlier_clients_access_spec_never_runs(rig, subscriber, armed):
    sim = simulate(rig, options={"armed": armed})
    before = sim.tags()
    rig.gateway({"readers": {"door": sim.reader_config()}})
    subscriber.wait_epcs({EPC})
    assert sim.tags() == before and not sim.journal("access")


def test_no_inventory_starts_while_an_access_spec_cannot_be_deleted(rig, subscriber):
    sim = simulate(rig, options={"armed": "kill", "error_on": 41})
    rig.gateway({"readers": {"door": sim.reader_config()}})
    assert "specs may still be in the reader" in subscriber.wait_state("offline", "door")["error"]
    holds_for(lambda: not sim.requests("14") and not sim.reads(), 0.6, "no ROSpec")
    sim.control("option", error_on=0)
    subscriber.wait_epcs({EPC})
    assert not sim.tags(index=0)[0]["killed"]


def test_a_bulk_write_names_one_tag_and_leaves_the_others(rig):
    sim = simulate(rig, tags=3)
    proxy = rig.own(LlrpProxy(sim.port))
    assert rig.process([program(), "call", "--port", proxy.port, "--driver", "llrp",
                        "--allow", "bulk_write",
                        "tag.write", "bank=user", "data=" + "CAFE" * 32]).wait() == 0
    written, = [tag for tag in sim.tags() if tag["user"].strip("0")]
    assert written["user"] == "CAFE" * 32
    for request in filter(is_change, proxy.requests):
        assert command_of(request).child(338).child(339).body.hex().upper().endswith(written["tid"])


def test_the_bytes_of_each_change(rig):
    tid = "E2801105200074C1A2B30901"
    sim = simulate(rig, tags=[{"epc": EPC, "tid": tid, "access_password": PASSWORD,
                               "kill_password": "55667788"}])
    named = {"epc": EPC, "password": PASSWORD}
    sim.result("tag.write", bank="user", word=2, data="12345678", **named)
    for action in ("lock", "unlock", "permaunlock"):
        sim.result("tag.lock", area="user", action=action, allow=["permalock"], **named)
    sim.result("tag.lock", area="kill_password", action="permalock", allow=["permalock"], **named)
    sim.result("tag.kill", epc=EPC, password="55667788", allow=["kill"])
    changes = [request for request in (llrp.decode(bytes.fromhex(each["hex"]))
                                       for each in sim.requests("28")) if is_change(request)]
    opspecs = [command_of(request).children()[1] for request in changes]
    # Behind the OpSpec's id: the password, and then the place and data, or the privilege and area.
    assert [(opspec.type, opspec.body[2:].hex().upper()) for opspec in opspecs] == [
        (WRITE, PASSWORD + "C0" "0002" "0002" "12345678"),
        *((LOCK, PASSWORD + "01590006" + payload) for payload in ("0004", "0304", "0204", "0100")),
        (KILL, "55667788")]
    for request in changes:
        spec_id, antenna, protocol, state, rospec_id = request.child(207).numbers("IHBBI")
        assert (antenna, protocol, state) == (0, 1, 0) and rospec_id > 0xFFFFFF
        assert request.child(207).child(208, skip=12).body.hex() == "010001"
        assert command_of(request).child(338).body.hex().upper() == (
            "01530023" "A0" "0000" "0060" + "FF" * 12 + "0060" + tid)
    assert len({request.child(207).numbers("I") for request in changes}) == len(changes)


@pytest.mark.parametrize("tid", ["E2003412", "E200341201234567"], ids=["model", "serial"])
def test_a_tag_with_a_short_tid_is_written(rig, tid):
    sim = simulate(rig, tags=[{"epc": EPC, "tid": tid}, TAGS[3]], physics=True)
    assert sim.result("tag.write", **CHANGES["tag.write"])["tid"] == tid
    assert [tag["user"][:4] for tag in sim.tags()] == ["1234", "0000"]


def test_a_reader_that_cannot_count_does_not_change_a_tag_with_no_serial_number(rig):
    sim = simulate(rig, tags=[{"epc": EPC, "tid": "E2003412"}], options={"make": "plain"})
    error = sim.call("tag.write", **CHANGES["tag.write"])["error"]
    assert error["code"] == "unsupported" and "no serial number" in error["message"]
    assert sim.result("tag.read", epc=EPC, **USER)["data"] == "0000"
    assert sim.result("tag.write", data="1234", allow=["bulk_write"], **USER)["verified"]


def test_write_power_is_for_changes_only(rig):
    sim = simulate(rig, physics=True, misses=0, fading_db=0, tags=[{"epc": EPC, "rssi_dbm": -72}])
    change = {**CHANGES["tag.write"]}
    assert not sim.call("tag.write", "--set", "power_dbm=25", **change)["ok"]
    assert sim.result("tag.write", "--set", "power_dbm=25", "--set", "write_power_dbm=30",
                      **change)["verified"]
