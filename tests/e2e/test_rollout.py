"""`rfid2mqtt rollout`, and what `fleet` shows of overlays."""

import concurrent.futures
import json
import signal

import pytest

from harness import free_port, wait_for
from harness.fleet import GROUP, Operator, member, states, wait_ready
from harness.remote import desire, power

DESIRED = f"rfid/@{GROUP}/desired"
GS1 = {"reports": {"gs1": True}}
POWER_KEY = "readers.door.settings.power_dbm"


def test_a_hundred_gateways_are_each_named_rightly(rig, subscriber):
    names = [f"dock-{number}" for number in range(100)]
    sim = rig.simulator(ports=len(names), tags=1, rate=1, log=False)
    # Its reader takes at most 30 dBm, which only the trial finds out.
    weak = rig.simulator("qr4431", tags=1, rate=1, log=False)
    readers = [sim.reader_config(port=port, inventory={"mode": "off"}) for port in sim.ports]
    readers[7] = {"port": weak.port}
    gateways = [member(rig, name, readers={"door": reader}) for name, reader in zip(names, readers)]
    outsider = member(rig, "office", groups=["other"])
    wait_ready(subscriber, outsider, *gateways)
    for name in ("dock-42", "dock-90"):
        subscriber.result("config.patch", {"patch": power(21)}, gateway=name)
    away = gateways[90:]
    for gateway in away:
        gateway.kill() if gateway.id < "dock-95" else gateway.stop()
        subscriber.wait_state("offline", gateway=gateway.id)
    operator = Operator(rig)

    done = operator.rollout(power(32, "*"), "--wait-s", 3600, status=1)
    expected = {**dict.fromkeys(names, "applied"), "dock-7": "rejected", "dock-42": "overridden"}
    assert states(done) == {**expected, **{gateway.id: "offline" for gateway in away}}
    assert "rolled back: readers.door" in done.gateways["dock-7"]["reason"]
    assert done.gateways["dock-42"]["overridden_keys"] == [POWER_KEY]
    assert done.gateways["dock-90"]["reason"] == "the broker lost it"
    assert done.gateways["dock-99"]["reason"] == "it was stopped"
    assert "88 applied, 1 overridden, 1 rejected, 10 offline" in done.stderr
    powers = [sim.settings(reader=index)["power_dbm"] for index in (0, 42, 89)]
    assert [dbm[0] if isinstance(dbm, list) else dbm for dbm in powers] == [32, 21, 32]

    shown = {name: [state] for name, state in {**expected, "dock-90": "overridden"}.items()}
    assert operator.overlay_states() == {
        **shown, **{gateway.id: ["not_taken"] for gateway in away}, "office": []}
    wait_ready(subscriber, *(gateway.start() for gateway in away))
    wait_for(lambda: operator.overlay_states() == {**shown, "office": []}, operator.overlay_states)
    listed = operator.fleet(f"@{GROUP}")
    assert list(listed.gateways) == names
    assert [line["state"] for line in listed.lines] == ["online"] * 200
    assert listed.gateways["dock-7"]["overlays"][0]["reason"] == done.gateways["dock-7"]["reason"]
    assert set(operator.call("gateway.info").gateways) == set(names)
    for gateway in gateways:
        gateway.signal(signal.SIGTERM)
    assert [gateway.wait() for gateway in gateways] == [0] * len(names)


def test_each_rollout_has_a_new_revision_and_one_gateway_has_its_own(rig, subscriber):
    wait_ready(subscriber, member(rig, "a"), member(rig, "b"))
    operator = Operator(rig)
    first, second = operator.rollout(GS1), operator.rollout(GS1)
    assert states(first) == states(second) == {"a": "applied", "b": "applied"}
    revision = second.gateways["a"]["desired_revision"]
    assert revision != first.gateways["a"]["desired_revision"]
    assert rig.subscriber().wait_payload(DESIRED) == {"revision": revision, "config": GS1}

    assert states(operator.rollout({"reports": {"gs1": False}}, to="b")) == {"b": "applied"}
    assert operator.overlay_states() == {"a": ["applied"], "b": ["overridden", "applied"]}
    assert operator.on_terminal("rollout", f"@{GROUP}", operator.write(GS1)).splitlines().count(
        "b  overridden  a later layer hides reports.gs1") == 1
    assert states(operator.rollout({}, to="b")) == {"b": "applied"}
    assert operator.overlay_states() == {"a": ["applied"], "b": ["applied", "applied"]}


def test_no_member_is_a_failure(rig, subscriber):
    wait_ready(subscriber, member(rig, "a", groups=[]))
    done = Operator(rig).rollout(GS1, status=1)
    assert not done.lines and f"no gateway is known to be in @{GROUP}" in done.stderr
    done = Operator(rig).rollout(GS1, to="typo", status=1)
    assert states(done) == {"typo": "offline"} and "no status" in done.lines[0]["reason"]


def test_a_gateway_that_gives_no_answer_is_not_called_applied(rig, subscriber):
    frozen = member(rig, "frozen")
    wait_ready(subscriber, frozen, member(rig, "locked", remote={"enabled": False}))
    frozen.signal(signal.SIGSTOP)
    done = Operator(rig).rollout(GS1, "--wait-s", 1, status=1)
    assert states(done) == {"frozen": "offline", "locked": "rejected"}
    assert "although its status says online" in done.gateways["frozen"]["reason"]
    assert "remote.enabled" in done.gateways["locked"]["reason"]


def test_a_trial_of_broker_settings_is_awaited_through_its_disconnect(rig, subscriber):
    wait_ready(subscriber, member(rig, "a", remote={"broker": True, "trial_s": 600}))
    operator = Operator(rig)
    assert states(operator.rollout({"mqtt": {"keepalive_s": 45}})) == {"a": "applied"}
    nowhere = {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}
    assert states(operator.rollout(nowhere, "--wait-s", 3, status=1)) == {"a": "pending"}
    assert operator.overlay_states() == {"a": ["pending"]}


def test_a_later_overlay_or_a_lost_broker_ends_the_wait(rig, broker, subscriber):
    frozen = member(rig, "frozen")
    wait_ready(subscriber, frozen)
    frozen.signal(signal.SIGSTOP)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        running = pool.submit(Operator(rig).rollout, GS1, "--wait-s", 3600, status=1)
        subscriber.wait_payload(DESIRED)
        desire(subscriber, "later", {}, f"@{GROUP}")
        assert "another overlay" in running.result().stderr
        subscriber.clear()
        running = pool.submit(Operator(rig).rollout, GS1, "--wait-s", 3600, status=1)
        subscriber.wait_payload(DESIRED)
        broker.kill()
        assert "published" in running.result().stderr and not running.result().lines


def test_events_tell_where_the_config_topic_is_too_small_to(rig, subscriber):
    wait_ready(subscriber, member(rig, "a", mqtt={"max_payload_bytes": 512}))
    lists = {"lists": {f"list-with-a-long-name-{number}": {"tags": ["E2*"]} for number in range(6)}}
    operator = Operator(rig)
    assert states(operator.rollout(lists)) == {"a": "applied"}
    assert states(operator.rollout({"reports": {"gs1": "maybe"}}, status=1)) == {"a": "rejected"}
    # The whole reason for this one would fit no message.
    line = operator.rollout({"no_such_block" * 8: 1}, status=1).gateways["a"]
    assert line["state"] == "rejected" and line["reason"].startswith("no_such_block")


def test_warnings_are_printed_as_plain_text(rig, subscriber):
    """The subscriber plays the gateway."""
    subscriber.publish("rfid/a/status", {"state": "online", "groups": [], "health_s": 30}, True)
    operator = Operator(rig)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        running = pool.submit(operator.on_terminal, "rollout", "a", operator.write(GS1))
        entry = {"source": "desired", "state": "applied", "warnings": ["no\x1b[2J port", "two"],
                 "desired_revision": subscriber.wait_payload("rfid/a/desired")["revision"]}
        subscriber.publish("rfid/a/config", {"overridden_keys": [], "overlays": [entry]}, True)
        assert running.result() == "a  applied     warning: no?[2J port; warning: two\n"


def test_earlier_versions_are_judged_by_what_they_publish(rig, subscriber):
    """The subscriber plays three gateways whose retained state does not say how overlays fared."""
    def show(name, gs1=False, **more):
        subscriber.publish(f"rfid/{name}/config", {
            "revision": 1, "remote_keys": [], **more,
            "config": {"gateway": {"id": name, "groups": [GROUP]}, "reports": {"gs1": gs1}}}, True)

    for name in ("took", "hid", "refused"):
        subscriber.publish(f"rfid/{name}/status",
                           {"state": "online", "stream": "1", "version": "0.1.0"}, True)
        show(name)
    operator = Operator(rig)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        running = pool.submit(operator.rollout, GS1, status=1)
        revision = subscriber.wait_payload(DESIRED)["revision"]
        origin = {"source": "group", "group": GROUP, "desired_revision": revision}
        for name in ("took", "hid"):
            subscriber.publish(f"rfid/{name}/events", {"events": [
                {"type": "config_rejected", **origin, "desired_revision": "older", "reason": "x"},
                {"type": "config_applied", **origin}]})
            show(name, name == "took", group_revisions={GROUP: revision})
        subscriber.publish("rfid/refused/events", {"events": [
            {"type": "config_rejected", **origin, "code": "forbidden", "reason": "no"}]})
        done = running.result()
    assert states(done) == {"took": "applied", "hid": "overridden", "refused": "rejected"}
    assert "does not report" in done.gateways["took"]["warnings"][0]
    assert done.gateways["hid"]["overridden_keys"] == ["reports.gs1"]
    assert operator.overlay_states() == {
        "took": ["applied"], "hid": ["overridden"], "refused": ["unknown"]}

    for name in ("took", "hid", "refused"):
        subscriber.publish(f"rfid/{name}/status", b"", True)
    subscriber.publish("rfid/large/status", {"state": "offline", "version": "0.1.0"}, True)
    subscriber.publish("rfid/large/config", {"revision": 1, "truncated": True}, True)
    wait_ready(subscriber, member(rig, "new"))
    done = operator.rollout(GS1, status=1)
    assert states(done) == {"new": "applied"} and "cannot tell whether large is in" in done.stderr


@pytest.mark.parametrize("content", [
    '\ufeff// note\r\n{"gateway": {"note": "${HOME} é",},}\r\n'.encode("utf-16-le"),
    '{"revision": 3, "config": {"gateway": {"note": "${HOME} é"}}}'.encode(),
], ids=["as_saved_on_windows", "a_whole_message"])
def test_the_file_is_read_as_a_configuration_is_but_not_expanded(rig, subscriber, content):
    Operator(rig).rollout(content, status=1)
    message = subscriber.wait_payload(DESIRED)
    assert message["config"] == {"gateway": {"note": "${HOME} é"}} and message["revision"] != 3


def test_the_largest_overlay_is_taken_and_one_byte_more_is_not_published(rig, subscriber):
    wait_ready(subscriber, member(rig, "a"))
    operator = Operator(rig)
    overlay = {"lists": {"vip": {"tags": [{"epc": f"{number:024X}"} for number in range(7480)]}}}
    overlay["lists"]["vip"]["tags"][0]["name"] = "n"
    assert states(operator.rollout(overlay)) == {"a": "applied"}
    subscriber.wait_payload(DESIRED)
    room = 256 * 1024 - len(subscriber.messages(DESIRED)[0].payload)
    tags = overlay["lists"]["vip"]["tags"]
    while room > 50:
        tags.append({"epc": f"{len(tags):024X}"})
        room -= 35
    tags[0]["name"] += "n" * room
    assert states(operator.rollout(overlay)) == {"a": "applied"}
    tags[0]["name"] += "n"
    assert "262145 bytes, and gateways take at most 256 KiB" in operator.rollout(
        overlay, status=2).stderr


def test_bad_input_names_its_cause_and_publishes_nothing(rig, subscriber):
    operator = Operator(rig)
    for content, words, cause in [
        (b'{\n"mqtt": {\n"password": "hunter2" "x": 1}}', [], "overlay.json:3: "),
        (b'{"mqtt": {"password": hunter2}}', [], "overlay.json:1: "),
        (b"", [], "overlay.json"),
        (b"[1]", [], "must be a JSON object"),
        (b'{"reports": {},\n"config": {}}', [], "overlay.json:2: give the bare overlay"),
        (b'{"revision": 4}', [], "give the bare overlay"),
        (b"{}", ["--wait-s", "soon"], "--wait-s needs a number of seconds"),
    ]:
        said = operator.rollout(content, *words, status=2).stderr
        assert cause in said and "hunter2" not in said
    for target in ("@", "@a/b", "+", "a#"):
        assert "is not a name" in operator.rollout({}, to=target, status=2).stderr
    assert "missing.json" in operator.run("rollout", "a", "missing.json", status=2).stderr
    subscriber.publish("last", {})
    subscriber.wait_payload("last")
    assert not subscriber.messages("rfid/#")

    closed = Operator(rig, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert "nothing was published" in closed.rollout({}, status=1).stderr
    forgetful = Operator(rig, "--broker", rig.broker("retain_available false").url)
    assert "retains no messages" in forgetful.rollout({}, status=1).stderr


def test_a_rejection_shows_no_secret(rig, subscriber):
    wait_ready(subscriber, member(rig, "a"))
    operator = Operator(rig)
    done = operator.rollout({"mqtt": {"username": "a", "password": "hunter2"}}, status=1)
    assert done.gateways["a"]["code"] == "forbidden"
    assert "hunter2" not in done.stdout + done.stderr + json.dumps(operator.fleet().lines)
