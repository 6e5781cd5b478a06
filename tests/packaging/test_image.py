"""The image of docker/Dockerfile, run as docs/deploy.md says."""

import json
import os
import re
import signal
import time
import uuid

import pytest

from containers import Container, podman, project_image, share_pty
from harness import ROOT, wait_for
from harness.audit import QUICK_RECONNECT, Audit
from harness.certificates import Authority, tls_broker
from steps import execute

# Docker gives a read-only container no /tmp either.
LOCKED_DOWN = ["--read-only", "--read-only-tmpfs=false", "--cap-drop=all",
               "--security-opt=no-new-privileges"]


@pytest.fixture(scope="module")
def image():
    return project_image("gateway")


def start(rig, image, *flags, config=None):
    command = []
    if config:
        path = rig.new_folder("config") / "config.json"
        path.write_text(json.dumps(config))
        path.chmod(0o644)
        flags += (f"--volume={path}:/etc/rfid2mqtt/config.json:ro",)
        command = ["run", "-c", "/etc/rfid2mqtt/config.json"]
    return rig.own(Container(image, *command, flags=[*LOCKED_DOWN, *flags]))


def stop_cleanly(container):
    """SIGTERM goes to the process itself, so that podman's own time does not count."""
    pid = container.state()["Pid"]
    asked = time.monotonic()
    os.kill(pid, signal.SIGTERM)
    wait_for(lambda: not os.path.exists(f"/proc/{pid}"), "the gateway to end")
    assert time.monotonic() - asked < 2
    assert podman("wait", container.name).stdout.strip() == "0"


def is_healthy(container):
    return podman("healthcheck", "run", container.name, check=False).returncode == 0


def test_image_is_small_and_holds_only_the_gateway(image, tmp_path):
    (details,) = json.loads(podman("image", "inspect", image).stdout)
    assert details["Size"] < 20e6
    assert list(details["Config"]["Volumes"]) == ["/var/lib/rfid2mqtt"]

    name = podman("create", image).stdout.strip()
    podman("export", "--output", tmp_path / "root.tar", name)
    files = execute("tar", "-tf", tmp_path / "root.tar").stdout.split()
    assert [file for file in files if "bin/" in file] == ["usr/bin/", "usr/bin/rfid2mqtt"]


def test_gateway_is_the_default_target():
    stages = re.findall(r"^FROM .* AS (\w+)$", (ROOT / "docker/Dockerfile").read_text(), re.M)
    assert stages[-1] == "gateway"


def test_tags_from_a_pty_and_from_tcp(rig, broker, subscriber, image):
    door = rig.simulator("r600", tags=5, rate=50)
    shelf = rig.simulator("d840", tcp=True, tags=5, rate=50, seed=2)
    container = start(rig, image, f"--volume={share_pty(door.port)}:/dev/ttyV0", config={
        "gateway": {"id": "gw"}, "mqtt": {"url": broker.url},
        "readers": {"door": {"port": "/dev/ttyV0"}, "shelf": shelf.reader_config()}})
    subscriber.wait_epcs(door.epcs(), "door")
    subscriber.wait_epcs(shelf.epcs(), "shelf")
    assert subscriber.command("reader.info", reader="door")["ok"]

    with open(f"/proc/{container.state()['Pid']}/status") as file:
        status = dict(line.split(":", 1) for line in file)
    assert status["Uid"].split() == ["10001"] * 4
    assert int(status["CapBnd"], 16) == 0

    stop_cleanly(container)
    subscriber.wait_state("offline")
    assert "error" not in container.log()


def test_backlog_outlives_its_container(rig, image):
    audit = Audit(rig, up=False, tcp=True)
    volume = f"--volume=state-{uuid.uuid4().hex}:/var/lib/rfid2mqtt"
    # With no id in the file, the second container must also find the one that the first made.
    config = {"mqtt": {"url": audit.proxy.url, **QUICK_RECONNECT},
              "readers": {"door": audit.sim.reader_config()}}
    first = start(rig, image, volume, config=config)
    audit.read(2000)
    stop_cleanly(first)
    first.stop()
    assert not audit.subscriber.messages()

    audit.proxy.up()
    start(rig, image, volume, config=config)
    assert len(audit.settle(stream=audit.ledger.streams(2)[0])) == 2000
    assert len({message.topic.split("/")[1] for message in audit.subscriber.messages()}) == 1


def test_variables_alone_with_a_secret_file_and_tls(rig, image):
    folder = rig.new_folder("secrets")
    authority = Authority(folder)
    (folder / "password").write_text("open sesame\n")
    execute("mosquitto_passwd", "-c", "-b", folder / "users", "dock-1", "open sesame")
    for name in ("password", "ca.pem"):
        (folder / name).chmod(0o644)
    broker = tls_broker(rig, authority, f"password_file {folder}/users", anonymous=False)
    subscriber = rig.subscriber(
        broker, prepare=lambda client: client.username_pw_set("dock-1", "open sesame"))
    sim = rig.simulator("mu", tcp=True, tags=3, rate=50)

    container = start(
        rig, image, f"--env=RFID2MQTT_PORT={sim.port}", f"--env=RFID2MQTT_BROKER={broker.tls_url}",
        "--env=RFID2MQTT_ID=dock-1", "--env=RFID2MQTT_USERNAME=dock-1",
        "--env=RFID2MQTT_PASSWORD_FILE=/run/secrets/password",
        f"--volume={folder}/password:/run/secrets/password:ro",
        # In the place of the public authorities, to show that the image would use those.
        f"--volume={authority.cert_file}:/etc/ssl/certs/ca-certificates.crt:ro")
    subscriber.wait_epcs(sim.epcs(), "reader", "dock-1")
    assert "sesame" not in container.log()


def test_health_check_follows_the_gateway_of_its_own_container(rig, broker, image):
    config = {"mqtt": {"url": broker.url}}
    stalled, working = start(rig, image, config=config), start(rig, image, config=config)
    wait_for(lambda: is_healthy(stalled) and is_healthy(working), "both to be healthy")
    os.kill(stalled.state()["Pid"], signal.SIGSTOP)
    wait_for(lambda: not is_healthy(stalled), "the health check to fail")
    assert is_healthy(working)


def test_a_restart_and_a_new_key_with_no_shell(rig, image):
    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority, client_certificates=True)
    files = {"ca_file": authority.cert_file, **authority.issue("gw")._asdict()}
    for path in files.values():
        os.chmod(path, 0o644)
    subscriber = rig.subscriber(broker)
    container = start(
        rig, image, *(f"--volume={path}:/run/{key}:ro" for key, path in files.items()),
        config={"commands": {"allow": ["restart", "credentials"]},
                "mqtt": {"url": broker.tls_url, "tls": {key: f"/run/{key}" for key in files}}})
    stream = subscriber.wait_state()["stream"]
    certificate = authority.sign(subscriber.result("credentials.request")["csr"])
    subscriber.result("credentials.set", {"certificate": certificate})
    subscriber.result("gateway.restart")
    subscriber.wait_event("started", previous_stream=stream)
    assert "certificate" in subscriber.result("config.get")["rotated"]
    assert "within this process" not in container.log() and is_healthy(container)


def test_no_configuration_is_explained(image):
    done = podman("run", "--rm", *LOCKED_DOWN, image, check=False)
    assert done.returncode == 2
    assert "--broker" in done.stderr
