"""`rfid2mqtt fleet`, `call` to a group, and all three fleet commands behind the access rules."""

import contextlib
import json
import signal
import socket
import threading
import time

import pytest

from harness import run, wait_for
from harness.fleet import (GROUP, OVERLAY_RULES, PASSWORD, Operator, guarded_broker, member,
                           operator_as, states, subscriber_as, wait_ready)
from harness.remote import desire

VERSION = "0.9.9"


class SlowLink:
    """Passes one connection on to `port`, and takes what comes from there at a limited rate."""

    def __init__(self, port, bytes_per_s):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, args=(port, bytes_per_s), daemon=True).start()

    def _serve(self, port, bytes_per_s):
        with self._listener.accept()[0] as client, socket.socket() as server:
            server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 256 * 1024)
            server.connect(("127.0.0.1", port))
            threading.Thread(target=self._pump, args=(server, client, bytes_per_s),
                             daemon=True).start()
            self._pump(client, server, bytes_per_s)

    @staticmethod
    def _pump(source, target, bytes_per_s):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                time.sleep(len(data) / bytes_per_s)
                target.sendall(data)

    def stop(self):
        self._listener.close()


def retain(subscriber, messages):
    """Many at once; the last is acknowledged after the others."""
    *others, last = messages.items()
    for topic, payload in others:
        subscriber.client.publish(f"rfid/{topic}", json.dumps(payload), retain=True)
    subscriber.publish(f"rfid/{last[0]}", last[1], retain=True)


def status(**more):
    return {"state": "online", "stream": "1", "version": VERSION, "groups": [GROUP], "health_s": 30,
            **more}


def test_gateways_and_readers_are_listed_with_their_faults(rig, subscriber):
    sim = rig.simulator(ports=2, tags=1, rate=1)
    working = member(rig, "dock-2", readers={"door": sim.reader_config()})
    lost = member(rig, "dock-10", readers={"door": sim.reader_config(port=sim.ports[1])})
    wait_ready(subscriber, working, lost)
    rig.gateway({"gateway": {"id": "office"},
                 "readers": {"desk": {"driver": "r600", "port": str(rig.folder / "unplugged")}}})
    fault = subscriber.wait_state("offline", "desk", "office")["error"]
    subscriber.wait_payload("rfid/office/config")
    # Its will keeps the groups with which it connected.
    lost.reload({"gateway": {"groups": ["yard"]}})
    subscriber.wait_payload("rfid/dock-10/config", lambda shown: shown["groups"] == ["yard"])
    lost.kill()
    subscriber.wait_state("offline", gateway="dock-10")
    operator = Operator(rig)

    done = operator.fleet()
    version = run("--version").stdout.split()[1]
    assert [(line["gateway"], line.get("reader"), line["state"], line.get("fault"))
            for line in done.lines] == [
        ("dock-2", None, "online", None), ("dock-2", "door", "online", None),
        ("dock-10", None, "offline", "the broker lost it"), ("dock-10", "door", "unknown", None),
        ("office", None, "online", None), ("office", "desk", "offline", fault)]
    assert done.lines[0] == {
        "gateway": "dock-2", "state": "online", "version": version, "groups": [GROUP],
        "revision": subscriber.result("config.get", gateway="dock-2")["revision"], "overlays": []}
    assert done.lines[1]["driver"] == "r600" and not done.stderr
    assert list(operator.fleet(f"@{GROUP}").gateways) == ["dock-2"]
    assert list(operator.fleet("@yard").gateways) == ["dock-10"]
    assert "no gateway of @none" in operator.fleet("@none", status=1).stderr
    assert "written with '@'" in operator.fleet(GROUP, status=2).stderr
    assert "give -c FILE or --broker URL" in run("fleet", status=2).stderr
    assert Operator(rig, "-c", working.config_path).fleet().lines == done.lines

    heading, *rows, _, totals = operator.on_terminal("fleet").splitlines()
    assert heading.split() == ["NAME", "STATE", "VERSION", "REVISION", "OVERLAYS", "FAULT"]
    assert [row[heading.index("FAULT"):] for row in rows] == [
        line.get("fault", "") for line in done.lines]
    assert totals == f"3 gateways: 2 online, 1 offline; 3 on {version}"


def test_a_reader_status_from_an_earlier_run_does_not_hold(rig, subscriber):
    retain(subscriber, {"a/status": status(stream="2"),
                        "a/old/status": {"state": "online", "stream": "1", "error": "hot"}})
    assert Operator(rig).fleet().lines[1] == {"gateway": "a", "reader": "old", "state": "unknown"}


def test_an_overlay_that_was_cleared_or_has_no_revision_is_shown(rig, subscriber):
    wait_ready(subscriber, member(rig, "a"))
    desire(subscriber, 5, {}, "a")
    subscriber.publish(f"rfid/@{GROUP}/desired", b"{not json", retain=True)
    operator = Operator(rig)
    wait_for(lambda: operator.overlay_states() == {"a": ["rejected", "applied"]}, "both outcomes")
    subscriber.publish("rfid/a/desired", b"", retain=True)
    assert operator.fleet().lines[0]["overlays"][1] == {
        "source": "desired", "desired_revision": 5, "state": "applied"}


def test_text_from_gateways_cannot_steer_the_terminal_or_break_the_list(rig, subscriber):
    text = "é\x1b[2J\x9b\x07\r\n\x7f\u202e!"
    entry = {"source": "group", "group": GROUP, "desired_revision": 1, "state": "rejected",
             "reason": text, "warnings": [text, 4], "overridden_keys": {"a": None}}
    retain(subscriber, {
        "a/status": status(version=text), "a/config": {"revision": text, "overlays": [entry, 1]},
        "a/door/status": {"state": text, "stream": "1", "error": text, "driver": text},
        "b/status": [1], "b/config": {"groups": 3, "overlays": 3, "config": {"readers": [1]}},
        "b/door/status": [], "b/desired": [], "c d/status": status(), "@g/status": status(),
        "e/status": status(groups=[1, text, None]), "e/config": []})
    operator = Operator(rig)
    shown = operator.on_terminal("fleet")
    assert all(line.isprintable() for line in shown.split("\n"))
    assert f"@{GROUP}: é?[2J??????!" in shown
    done = operator.fleet()
    assert {name: line["state"] for name, line in done.gateways.items()} == {
        "a": "online", "b": "unknown", "e": "online"}
    assert done.gateways["a"]["version"] == text


def test_more_gateways_than_the_broker_queues_are_all_listed(rig):
    """Their configurations, 16 MB in all, overflow the socket of a slower link as well."""
    broker = rig.broker("max_queued_messages 500")
    link = rig.own(SlowLink(broker.port, bytes_per_s=20_000_000))
    count = 2000
    entry = {"source": "group", "group": GROUP, "desired_revision": 1, "state": "applied"}
    messages = {f"@{GROUP}/desired": {"revision": 2, "config": {}}}
    for number in range(count):
        messages[f"g{number}/status"] = status()
        messages[f"g{number}/door/status"] = {"state": "online", "stream": "1"}
        messages[f"g{number}/config"] = {"revision": number, "overlays": [entry], "pad": "x" * 8000}
    retain(rig.subscriber(topics="nothing"), messages)
    done = Operator(rig, "--broker", link.url).fleet()
    assert [line["state"] for line in done.lines] == ["online"] * 2 * count
    for number, line in enumerate(done.gateways.values()):
        assert (line["revision"], line["overlays"][0]["state"]) == (number, "not_taken")


def test_a_group_call_prints_every_reply_with_its_pages_joined(rig, subscriber):
    sim = rig.simulator(ports=2, tags=1, rate=1)
    small = member(rig, "small", readers={"door": sim.reader_config()},
                   mqtt={"max_payload_bytes": 2048})
    large = member(rig, "large", readers={"door": sim.reader_config(port=sim.ports[1])})
    wait_ready(subscriber, small, large, member(rig, "outsider", groups=[]))
    operator = Operator(rig)
    for words in (["describe"], ["--reader", "door", "describe"]):
        alone = operator.run("call", "-g", "large", *words, status=0).lines[0]["result"]
        replies = operator.call(*words).lines
        assert sorted(reply["gateway"] for reply in replies) == ["large", "small"]
        assert [reply["result"]["ops"] for reply in replies] == [alone["ops"]] * 2
    assert [request["args"] for request in subscriber.payloads(f"rfid/@{GROUP}/cmd")] == [{}, {}]
    assert all("cursor" in request["args"] for request in subscriber.payloads("rfid/small/cmd"))
    assert subscriber.payloads("rfid/small/cmd") and not subscriber.payloads("rfid/outsider/reply")
    assert '"gateway": "small"' in operator.on_terminal("call", "-g", f"@{GROUP}", "gateway.info")


def test_a_group_call_fails_unless_all_answer_ok(rig, subscriber):
    operator = Operator(rig)
    assert "nothing was sent" in operator.call("gateway.info", status=1).stderr
    strict, stopped, frozen = (member(rig, "strict", commands={"deny": ["ports.*"]}),
                               member(rig, "stopped"), member(rig, "frozen"))
    wait_ready(subscriber, strict, stopped, frozen)
    done = operator.call("ports.list", status=1)
    assert {name: line["ok"] for name, line in done.gateways.items()} == {
        "strict": False, "stopped": True, "frozen": True}

    stopped.stop()
    subscriber.wait_state("offline", gateway="stopped")
    done = operator.call("gateway.info", "--timeout-ms", 3600000, status=1)
    assert set(done.gateways) == {"strict", "frozen"}
    assert "no reply from stopped: it was stopped" in done.stderr

    frozen.signal(signal.SIGSTOP)
    done = operator.call("gateway.info", "--timeout-ms", 500, "--id", "job-7", status=1)
    assert "frozen" not in done.gateways and "the id job-7" in done.stderr
    assert "no reply from frozen, although its status says online" in done.stderr


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_each_role_gets_the_truth_behind_the_access_rules(rig, version):
    broker = guarded_broker(rig, ["dock-1", "operator", "dashboard", "viewer", "stranger"],
                            without=OVERLAY_RULES)
    witness = subscriber_as(rig, "operator")
    wait_ready(witness, member(rig, "dock-1", mqtt={"username": "dock-1", "password": PASSWORD},
                               readers={"door": rig.simulator(tags=1, rate=1).reader_config()}))
    file = rig.new_folder("file") / "client.json"
    file.write_text(json.dumps({"mqtt": {"version": version}}))
    operator, dashboard, viewer, stranger = (operator_as(rig, user, broker, "-c", file) for user in
                                             ("operator", "dashboard", "viewer", "stranger"))

    assert states(operator.rollout({"reports": {"gs1": True}})) == {"dock-1": "applied"}
    assert operator.overlay_states() == {"dock-1": ["applied"]}
    for allowed in (operator, dashboard):
        assert allowed.call("--reader", "door", "reader.info").lines[0]["ok"]

    partial = viewer.fleet(f"@{GROUP}")
    assert [line["state"] for line in partial.lines] == ["online", "online"]
    assert not {"overlays", "revision"} & set(partial.lines[0])
    assert "no rfid/+/config came" in partial.stderr
    assert "that this login may read" in stranger.fleet(status=1).stderr

    cause = "not authorised" if version == "5" else "access rules"
    for refused in (dashboard.rollout({}, status=1),
                    viewer.call("gateway.info", "--timeout-ms", 1, status=1)):
        assert not refused.lines and cause in refused.stderr and f"rfid/@{GROUP}/" in refused.stderr
    assert len(witness.payloads(f"rfid/@{GROUP}/desired")) == 1
