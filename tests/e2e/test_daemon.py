"""`rfid2mqtt run` and `rfid2mqtt health`: starting, status, health, faults and stopping."""

import os
import re
import signal
import socket
from pathlib import Path

import pytest

from harness import TIMEOUT_S, free_port, holds_for, program, run, wait_for


def test_it_starts_with_no_broker_and_no_reader_and_works_once_they_appear(rig):
    broker = rig.broker(start=False)
    sim = rig.simulator(start=False, tags=3)
    gateway = rig.gateway({"mqtt": {"reconnect_max_ms": 500},
                           "readers": {"door": sim.reader_config()}})
    gateway.wait_log(rf"warning: .*{broker.port}.*refused")
    gateway.wait_log(rf"door.*{re.escape(sim.port)}")
    holds_for(lambda: gateway.log().count("refused") == 1, 1.5, "saying so only once")
    run("health", "-c", gateway.config_path, status=0)

    broker.start()
    subscriber = rig.subscriber()
    assert sim.port in subscriber.wait_state("offline", "door")["error"]
    sim.start()
    subscriber.wait_epcs(sim.epcs())
    assert "error" not in subscriber.wait_state("online", "door")


def test_status_is_retained_and_a_clean_stop_says_offline(rig, subscriber):
    sim = rig.simulator(rate=20)
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}})
    subscriber.wait_tags(1)
    late = rig.subscriber()
    status = late.wait_state()
    reader = late.wait_state("online", "door")
    assert late.messages("rfid/gw/status")[0].retain
    assert re.fullmatch("[0-9a-f]{16}", status["stream"])
    assert run("--version").stdout.split()[1] == status["version"]
    assert (reader["stream"], reader["driver"]) == (status["stream"], "r600")
    assert reader["firmware"]
    wait_for(lambda: late.status("door")["inventory"] == "running")
    assert "unclean" not in subscriber.wait_event("started", seq=1, stream=status["stream"])

    gateway.stop()
    late.wait_state("offline")
    late.wait_state("offline", "door")
    assert not sim.status()["reading"]


def test_the_will_tells_of_a_crash_and_the_next_start_admits_it(rig, subscriber):
    gateway = rig.gateway({})
    stream = subscriber.wait_state()["stream"]
    subscriber.wait_event("started")
    gateway.kill()
    assert subscriber.wait_state("offline")["stream"] == stream
    gateway.start()
    assert subscriber.wait_state()["stream"] != stream
    subscriber.wait_event("started", unclean=True, previous_stream=stream)


def test_retained_state_returns_to_a_broker_that_lost_it(rig, broker, subscriber):
    rig.gateway({"readers": {"door": rig.simulator(rate=20).reader_config()}})
    subscriber.wait_state("online", "door")
    subscriber.stop()
    broker.restart()
    after = rig.subscriber()
    after.wait_state()
    after.wait_state("online", "door")
    after.wait_payload("rfid/gw/config")


def test_health_is_enough_to_draw_the_gateway(rig, subscriber):
    sim = rig.simulator(rate=100, faults={"corrupt_every": 20})
    rig.gateway({"gateway": {"health_s": 1, "groups": ["site"]},
                 "readers": {"door": sim.reader_config(), "gone": {"port": "missing"}}})

    def is_busy(health):
        door = health["readers"]["door"]
        return door.get("reads_per_s") and door["bad_frames"] > 0 and "temperature_c" in door

    health = subscriber.wait_payload("rfid/gw/health", is_busy)
    assert (health["gateway"], health["state"], health["groups"]) == ("gw", "online", ["site"])
    assert health["stream"] == subscriber.status()["stream"]
    assert health["reads_per_s"] == health["readers"]["door"]["reads_per_s"]
    assert health["memory_kb"] > 1000 and health["mqtt"]["connected"]
    assert health["outbox"]["dropped"] == 0 and "depth" in health["outbox"]
    assert health["readers"]["door"]["driver"] == "r600"
    assert health["readers"]["gone"]["state"] == "offline"
    assert "missing" in health["readers"]["gone"]["error"]


def test_gateway_commands(rig, subscriber):
    rig.gateway({"gateway": {"groups": ["site"]}, "readers": {"door": {"port": "missing"}}})
    stream = subscriber.wait_state()["stream"]
    info = subscriber.result("gateway.info")
    assert (info["stream"], info["groups"], info["readers"]) == (stream, ["site"], ["door"])
    assert "r600" in info["drivers"]
    ports = subscriber.result("ports.list")["ports"]
    assert all(port["port"].startswith("/dev/") for port in ports)


def test_a_pass_names_its_reports_and_counts_its_tags(rig, subscriber):
    sim = rig.simulator(tags=4, rate=200)
    trigger = {"pin": 1, "level": "high", "debounce_ms": 0, "hold_ms": 0}
    rig.gateway({"readers": {"door": sim.reader_config(inventory={"trigger": trigger})}})

    def one_pass(until):
        earlier = len(subscriber.events("pass_ended", "door"))
        wait_for(lambda: subscriber.status("door").get("inventory") == "waiting")
        sim.set_input(1, True)
        wait_for(lambda: subscriber.status("door")["inventory"] == "running")
        wait_for(until)
        sim.set_input(1, False)
        return wait_for(lambda: subscriber.events("pass_ended", "door")[earlier:])[0]

    first = one_pass(lambda: len(subscriber.tags()) > 10 and subscriber.epcs() == sim.epcs())
    assert (first["first_seq"], first["last_seq"], first["tags"]) == (1, len(sim.reads()), 4)
    second = one_pass(lambda: len(subscriber.tags()) > first["last_seq"])
    assert (second["first_seq"], second["last_seq"]) == (first["last_seq"] + 1, len(sim.reads()))
    sim.move(present=False)
    empty = one_pass(lambda: True)
    assert empty["tags"] == 0 and "first_seq" not in empty


def test_a_missing_port_and_a_port_in_use_each_get_their_own_message(rig, subscriber):
    sim = rig.simulator(rate=20)
    rig.gateway({"gateway": {"id": "first"}, "readers": {"door": sim.reader_config()}})
    subscriber.wait_state("online", "door", "first")
    second = rig.gateway({"readers": {"taken": sim.reader_config(), "gone": {"port": "missing"}}})
    assert "in use" in subscriber.wait_state("offline", "taken")["error"]
    assert re.search("not exist|no such", subscriber.wait_state("offline", "gone")["error"], re.I)
    second.wait_log("taken.*in use")


def test_a_port_without_permission_names_the_dialout_group(rig, subscriber):
    sim = rig.simulator()
    os.chmod(sim.port, 0)
    # Root is kept out too once it may not override permissions.
    wrapper = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}}, wrapper=wrapper)
    assert "dialout" in subscriber.wait_state("offline", "door")["error"]
    gateway.wait_log("door.*dialout")


def test_it_runs_by_variables_alone_and_keeps_its_random_id(rig, broker, subscriber):
    sim = rig.simulator(tags=3, rate=50)
    env = {"RFID2MQTT_PORT": sim.port, "RFID2MQTT_BROKER": broker.url,
           "RFID2MQTT_STATE_DIR": rig.folder / "new" / "state"}
    gateway = rig.process([program(), "run"], env=env)
    subscriber.wait_epcs(sim.epcs(), reader="reader")
    name = subscriber.tags()[0]["gateway"]
    assert re.fullmatch("gw-[0-9a-f]{12}", name)
    run("health", env=env, status=0)
    gateway.restart()
    wait_for(lambda: len({event["stream"] for event in subscriber.events("started", None, name)})
             == 2, "a second start under the same id")


def test_an_id_that_was_kept_in_format_1_is_used(rig, subscriber):
    gateway = rig.gateway({"gateway": {"id": None}}, start=False)
    gateway.state_dir.mkdir()
    (gateway.state_dir / "identity.json").write_text('{"format":1,"id":"gw-0123456789ab"}\n')
    gateway.start()
    assert subscriber.wait_payload("rfid/gw-0123456789ab/status")["state"] == "online"


def test_a_second_gateway_on_one_state_folder_is_refused(rig, subscriber):
    gateway = rig.gateway({})
    subscriber.wait_state()
    assert str(gateway.state_dir) in run("run", "-c", gateway.config_path, status=1).stderr
    run("health", "-c", gateway.config_path, status=0)


def test_check_connect_leaves_a_running_gateway_alone(rig, subscriber):
    gateway = rig.gateway({})
    subscriber.wait_state()
    run("check", "-c", gateway.config_path, "--connect", status=0)
    subscriber.result("gateway.info")
    assert [status["state"] for status in subscriber.payloads("rfid/gw/status")] == ["online"]
    done = run("check", "-c", gateway.config_path, "--connect",
               "--broker", f"mqtt://127.0.0.1:{free_port()}", status=1)
    assert "refused" in done.stderr


def listening_sockets(pid):
    own = {os.readlink(path) for path in Path(f"/proc/{pid}/fd").iterdir()}
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]


def test_health_follows_the_gateway_with_no_port_and_no_write(rig, subscriber):
    env = {"XDG_STATE_HOME": rig.folder, "STATE_DIRECTORY": None}
    gateway = rig.gateway({"mqtt": {"username": "u", "password": "${SECRET}"},
                           "outbox": {"sync_ms": 60000}},
                          env={**env, "SECRET": "s"}, start=False)
    ways = [[], ["-c", gateway.config_path], ["--state-dir", gateway.state_dir]]

    def verdicts():
        return [run("health", *way, env=env).returncode for way in ways]

    def files():
        return {path: path.stat().st_mtime_ns for path in gateway.state_dir.rglob("*")}

    assert verdicts() == [1, 1, 1]
    gateway.start()
    subscriber.wait_event("started")
    wait_for(lambda: verdicts() == [0, 0, 0])
    run("health", "--state-dir", rig.folder, env=env, status=1)
    assert not listening_sockets(gateway.pid)
    before = files()

    gateway.signal(signal.SIGSTOP)
    wait_for(lambda: "no progress" in run("health", env=env).stderr)
    assert verdicts() == [1, 1, 1]
    gateway.signal(signal.SIGCONT)
    wait_for(lambda: verdicts() == [0, 0, 0])
    assert files() == before
    gateway.kill()
    assert verdicts() == [1, 1, 1]


def test_it_runs_and_is_healthy_where_no_state_folder_can_be_made(rig, subscriber):
    gateway = rig.gateway({"gateway": {"state_dir": "config.json/state"}})
    subscriber.wait_event("started")
    wait_for(lambda: run("health", "-c", gateway.config_path).returncode == 0)
    assert not subscriber.events("config_rejected")


@pytest.mark.parametrize("mark", ["", "@"])
def test_systemd_hears_of_readiness_progress_and_the_stop(rig, mark):
    name = str(rig.folder / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" * len(mark) + name)
        manager.settimeout(TIMEOUT_S)
        gateway = rig.gateway({}, env={"NOTIFY_SOCKET": mark + name, "WATCHDOG_USEC": 400000})
        heard = [manager.recv(100) for _ in range(4)]
        assert sorted(heard) == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        gateway.signal(signal.SIGINT)
        wait_for(lambda: manager.recv(100) == b"STOPPING=1")
    assert gateway.wait() == 0


def test_log_level_and_trace(rig, subscriber):
    sim = rig.simulator(tags=2, rate=50)
    trace = rig.folder / "trace"
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}},
                          args=["--log-level", "error", "--trace", trace])
    subscriber.wait_epcs(sim.epcs())
    gateway.stop()
    assert gateway.log() == ""
    decoded = run("decode", "--driver", "r600", trace, status=0).stdout
    assert all(epc in decoded for epc in sim.epcs())
