"""Diagnosis from afar: the log, ports.detect, config.schema, reconnecting and restarting."""

import json
import os
import shutil
import socket

import pytest

from harness import run, wait_for
from harness.audit import Ledger
from harness.drivers import DRIVERS
from harness.remote import patch, patched, refusal
from harness.site import simulate
from harness.waiting import TIMEOUT_S

MAY_RESTART = {"commands": {"allow": ["restart"]}}
UNGUARDED = {"log.get": {}, "log.level": {}, "ports.detect": {"port": "/dev/ttyUSB99"},
             "config.schema": {}, "gateway.reconnect": {}}
GUARDED = {"gateway.restart": "restart", "credentials.request": "credentials",
           "credentials.set": "credentials"}


def online(rig, subscriber, config=None, **more):
    gateway = rig.gateway(config or {}, **more)
    subscriber.wait_state()
    return gateway


def call(gateway, *words):
    """The whole result, its pages joined."""
    return json.loads(run("call", "-c", gateway.config_path, *words, status=0).stdout)["result"]


def wait_next_run(subscriber, stream):
    return subscriber.wait_payload(
        "rfid/gw/status", lambda it: it["state"] == "online" and it["stream"] != stream)["stream"]


def test_each_operation_honours_deny(rig, subscriber):
    online(rig, subscriber, {"commands": {
        "allow": ["restart", "credentials"],
        "deny": ["log.*", "ports.detect", "config.schema", "gateway.re*", "credentials.*"]}})
    for op in [*UNGUARDED, *GUARDED]:
        error = subscriber.command(op, UNGUARDED.get(op))["error"]
        assert error["code"] == "forbidden" and "commands.deny" in error["message"], op


def test_guarded_operations_are_locked_by_default_and_audited(rig, subscriber):
    online(rig, subscriber)
    described = {op["name"]: op.get("guards") for op in subscriber.result("describe")["ops"]}
    for op, guard in GUARDED.items():
        error = subscriber.command(op)["error"]
        assert error["code"] == "forbidden" and guard in error["message"]
        event = subscriber.wait_event("command", op=op)
        assert (event["ok"], event["guards"], described[op]) == (False, [guard], [guard])
        assert "reader" not in event
    assert refusal(subscriber, MAY_RESTART)[0] == "forbidden"


def test_the_log_is_what_went_to_standard_error(rig, subscriber):
    gateway = online(rig, subscriber)
    refusal(subscriber, {"bad\nkey": 1})
    lines = subscriber.result("log.get")["lines"]
    assert lines == gateway.log().splitlines() and len(lines) >= 4
    assert subscriber.result("log.get", {"lines": 2})["lines"] == lines[-2:]
    assert subscriber.result("log.get", {"level": "warning"})["lines"] == [
        line for line in lines if " warning: " in line]
    assert subscriber.command("log.get", {"level": "loud"})["error"]["code"] == "invalid_argument"


def test_the_level_is_raised_for_a_while(rig, subscriber):
    online(rig, subscriber, args=["--log-level", "warning"])
    assert subscriber.result("log.level", {"level": "debug"})["until"]
    assert subscriber.result("log.level") == {"level": "debug"}
    assert " debug: command log.level " in "".join(subscriber.result("log.get")["lines"])
    subscriber.result("log.level", {"level": "debug", "duration_ms": 50})
    wait_for(lambda: subscriber.result("log.level") == {"level": "warning"}, "the usual level")
    assert subscriber.result("log.get") == subscriber.result("log.get")


def test_the_ring_is_bounded_and_debug_lines_push_no_others_out(rig, subscriber):
    gateway = online(rig, subscriber)
    subscriber.result("log.level", {"level": "debug"})
    for number in range(1100):
        subscriber.client.publish("rfid/gw/cmd", json.dumps({"op": f"no.{number}"}))
    subscriber.wait_payload("rfid/gw/reply", lambda it: it["op"] == "no.1099")
    lines = call(gateway, "log.get", "lines=1000")["lines"]
    assert len(lines) == 1000 and not any("command no.0 " in line for line in lines)
    assert "its stream is" in "".join(call(gateway, "log.get", "level=info")["lines"])


def test_no_secret_reaches_the_log(rig, subscriber):
    sim = rig.simulator(tags=1, rate=20)
    gateway = online(rig, subscriber, {
        "mqtt": {"username": "gw", "password": "file-secret"},
        "commands": {"allow": ["credentials", "raw"]}, "remote": {"broker": True, "trial_s": 4},
        "readers": {"door": sim.reader_config()}})
    subscriber.wait_state("online", "door")
    subscriber.result("log.level", {"level": "debug"})
    epc = sim.tags()[0]["epc"]
    for op, args in [("tag.set_password", {"which": "access", "new_password": "C0FFEE42"}),
                     ("tag.read", {"bank": "reserved", "word": 0, "words": 4,
                                   "password": "C0FFEE42"}),
                     ("tag.read", {"bank": "user", "password": "C0FFEE42!"}),
                     ("tag.read", {"bank": "C0FFEE42"})]:
        subscriber.command(op, {"epc": epc, **args}, "door")
    subscriber.command("credentials.set", {"certificate": "pasted-secret"})
    subscriber.result("credentials.set", {"password": "set-secret"})
    patch(subscriber, {"mqtt": {"password": ["list-secret"]}})
    patch(subscriber, {"mqtt": {"url": "mqtt://user:url-secret@127.0.0.1:1"}})
    patch(subscriber, {"mqtt": {"url": "ws://127.0.0.1:1/mqtt?token=query-secret",
                                "password": "patch-secret"}})
    subscriber.wait_event("config_rejected", rolled_back=True)
    shown = json.dumps([call(gateway, "log.get", "lines=1000"), call(gateway, "config.get"),
                        subscriber.payloads("rfid/gw/config"), subscriber.events()])
    assert "command tag.read for door: ok" in shown and "cannot connect" in shown
    assert "-secret" not in shown and "C0FFEE42" not in shown.upper()


def test_the_schema_is_what_check_prints(rig, subscriber):
    gateway = online(rig, subscriber)
    assert call(gateway, "config.schema") == {"keys": json.loads(run("check", "--keys").stdout)}


@pytest.mark.parametrize("driver", DRIVERS, ids=lambda driver: driver.name)
def test_a_detected_block_is_the_commands_and_can_be_added(rig, subscriber, driver):
    sim = simulate(rig, driver, tags=2, rate=20)
    port = sim.reader_config()["port"]
    online(rig, subscriber, {"remote": {"ports": [f"{rig.folder}/*/tty*", "tcp://127.0.0.1:*"]}})
    found = subscriber.result("ports.detect", {"port": port}, timeout=2 * TIMEOUT_S)
    assert found["readers"]["reader1"]["driver"] == driver.name
    assert found == json.loads(run("detect", port, status=0).stdout)
    patched(subscriber, found)
    subscriber.wait_epcs(sim.epcs(), "reader1")
    assert subscriber.command("ports.detect", {"port": port})["error"]["code"] == "conflict"


def test_detection_keeps_within_remote_ports(rig, subscriber):
    sim = rig.simulator()
    port = sim.reader_config()["port"]
    gateway = online(rig, subscriber, {"remote": {"ports": [f"{rig.folder}/none/*"]}})

    def error(port, **args):
        return subscriber.command("ports.detect", {"port": port, **args})["error"]

    for outside in (port, port.replace(str(rig.folder), f"{rig.folder}/none/.."),
                    "tcp://127.0.0.1:1"):
        assert error(outside)["code"] == "forbidden"
    assert "does not exist" in error(f"{rig.folder}/none/tty")["message"]
    assert error(f"{rig.folder}/none/tty", driver="r601")["code"] == "invalid_argument"
    gateway.reload({"remote": {"enabled": False, "ports": [port]}})
    subscriber.wait_event("config_applied")
    assert error(port)["code"] == "forbidden"
    assert sim.requests() == []


def test_a_long_detection_holds_up_neither_commands_nor_the_stop(rig, subscriber):
    sim = rig.simulator(faults={"silent": True})
    port = sim.reader_config()["port"]
    gateway = online(rig, subscriber, {"remote": {"ports": [port]}})
    subscriber.publish("rfid/gw/cmd", {"id": 1, "op": "ports.detect", "args": {"port": port}})
    assert subscriber.command("ports.detect", {"port": port})["error"]["code"] == "busy"
    gateway.stop()
    reply = subscriber.wait_payload("rfid/gw/reply", lambda it: it["id"] == 1)
    assert reply["error"] == {"code": "offline", "message": "the gateway is stopping"}


def test_reconnecting_loses_no_read(rig, subscriber):
    sim = rig.simulator(tags=50, rate=1000)
    gateway = online(rig, subscriber, {"readers": {"door": sim.reader_config()},
                                       "reports": {"gs1": False}})
    for count in range(2, 5):
        subscriber.wait_tags(len(subscriber.tags()) + 50)
        subscriber.result("gateway.reconnect")
        wait_for(lambda: [each["state"] for each in subscriber.payloads("rfid/gw/status")].count(
            "online") == count, "the next connection")
    assert gateway.log().count("connected to the broker") == 4
    sim.pause()
    Ledger(subscriber).settle(sim.reads())


def test_a_restart_needs_no_supervisor_and_runs_once_for_its_id(rig, subscriber):
    sim = rig.simulator(tags=2, rate=50)
    gateway = online(rig, subscriber, {**MAY_RESTART, "readers": {"door": sim.reader_config()}})
    stream = subscriber.status()["stream"]
    subscriber.publish("rfid/gw/cmd", {"op": "gateway.restart"})
    assert "id: missing" in subscriber.wait_payload("rfid/gw/reply")["error"]["message"]
    gateway.configure({"gateway": {"health_s": 9}})
    assert subscriber.command("gateway.restart", id="again")["ok"]
    second = wait_next_run(subscriber, stream)

    assert subscriber.status()["health_s"] == 9
    started = subscriber.wait_event("started", stream=second)
    assert started["previous_stream"] == stream and "unclean" not in started
    subscriber.wait_epcs({sim.add()["epc"]})
    assert subscriber.command("gateway.restart", id="again")["replayed"]
    assert subscriber.result("gateway.info")["stream"] == second
    subscriber.wait_event("command")
    assert {(event["id"], event["ok"]) for event in subscriber.events("command")} == {
        ("again", True)}
    assert "stopping" not in "".join(subscriber.result("log.get")["lines"]), "the process is new"
    with open(f"/proc/{gateway.pid}/comm") as name:
        assert name.read() == "rfid2mqtt\n"
    run("health", "-c", gateway.config_path, status=0)


def test_a_restart_is_refused_where_the_file_would_not_start(rig, subscriber):
    gateway = online(rig, subscriber, MAY_RESTART)
    gateway.config_path.write_text("{")
    error = subscriber.command("gateway.restart")["error"]
    assert error["code"] == "conflict" and "config.json:1" in error["message"]
    assert subscriber.result("gateway.info")["stream"] == gateway.stream()


def test_a_restart_with_the_program_removed(rig, subscriber):
    gateway = rig.gateway(MAY_RESTART, start=False)
    copy = gateway.folder / "rfid2mqtt"
    shutil.copy(gateway.argv[0], copy)
    gateway.argv[0] = str(copy)
    gateway.start()
    stream = subscriber.wait_state()["stream"]
    copy.unlink()
    subscriber.result("gateway.restart")
    wait_next_run(subscriber, stream)
    assert "within this process" in "".join(subscriber.result("log.get")["lines"])


def test_systemd_hears_of_a_restart_as_a_reload(rig, subscriber):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        name = f"rfid2mqtt-restart-{os.getpid()}"
        manager.bind("\0" + name)
        manager.settimeout(TIMEOUT_S)
        online(rig, subscriber, MAY_RESTART, env={"NOTIFY_SOCKET": "@" + name})
        subscriber.result("gateway.restart")
        assert [manager.recv(100) for _ in range(3)] == [b"READY=1", b"RELOADING=1", b"READY=1"]
