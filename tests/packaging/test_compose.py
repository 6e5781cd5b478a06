"""The compose files, run by docker-compose against a podman service of the test's own.

Three things differ from a user's run. Podman builds the images beforehand. Debian's Mosquitto
stands in for the published image. And the services meet on loopback, not on a bridge.
"""

import json
import os
import shutil
import socket
from pathlib import Path

import pytest
import yaml

from containers import Container, base_image, image_with, podman, project_image, share_pty
from harness import ROOT, Process, wait_for
from steps import CACHE, execute, run_folder, timed

DOCKER = ROOT / "docker"
TOKEN = "a-token-for-the-test"


@pytest.fixture(scope="module")
def docker_compose():
    found = shutil.which("docker-compose", path=f"{CACHE}/compose/bin:{os.environ['PATH']}")
    assert found, "docker-compose is not installed; scripts/test packaging installs it"
    return found


@pytest.fixture(scope="module")
def engine():
    """The address of podman's Docker API."""
    base_image()
    path = run_folder() / "api.sock"
    service = Process(["podman", "system", "service", "--time=0", f"unix://{path}"],
                      run_folder() / "api.log").start()

    def listens():
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(path)) == 0

    try:
        wait_for(listens, service.log)
        yield f"unix://{path}"
    finally:
        service.kill()


class Project:
    """A compose file as docker-compose understands it, with images in place of builds."""

    def __init__(self, docker_compose, engine, folder, file, **variables):
        self._program = docker_compose
        self._file = folder / "compose.json"
        self._env = {"DOCKER_HOST": engine, "DOCKER_CONTEXT": None, "DOCKER_CONFIG": folder,
                     "COMPOSE_PROJECT_NAME": folder.name, **variables}
        self.model = yaml.safe_load(self._run(DOCKER / file, "config").stdout)
        self.model.pop("networks", None)
        self.services = self.model["services"]
        for service in self.services.values():
            service.pop("networks", None)
            if build := service.pop("build", None):
                assert Path(build["context"], build["dockerfile"]) == DOCKER / "Dockerfile"
                service["image"] = project_image(build["target"])

    def _run(self, file, *args):
        return execute(self._program, "--file", file, *args, env=self._env)

    def run(self, *args):
        self._file.write_text(json.dumps(self.model))
        return self._run(self._file, *args).stdout

    def up(self, network_mode):
        for service in self.services.values():
            service["network_mode"] = network_mode
        with timed(f"compose up: {' '.join(self.services)}"):
            self.run("up", "--detach")

    def states(self):
        """The state of each service's container, by the service's name."""
        found = json.loads(podman("inspect", *self.run("ps", "--all", "--quiet").split()).stdout)
        return {each["Config"]["Labels"]["com.docker.compose.service"]:
                {**each["State"], "restarts": each["RestartCount"]} for each in found}

    def stop(self):
        print(self.run("logs", "--no-color", "--tail=20"))
        self.run("down", "--volumes")


def published_port(service):
    """The container's port behind its one published port, which must be the host's loopback."""
    (port,) = service.pop("ports")
    if isinstance(port, str):
        address, _, target = port.removesuffix("/tcp").split(":")
        port = {"host_ip": address, "target": target}
    assert port["host_ip"] == "127.0.0.1"
    return port["target"]


@pytest.mark.parametrize("file", sorted(path.name for path in DOCKER.glob("compose*.yaml")))
def test_file_is_valid(docker_compose, tmp_path, file):
    done = execute(docker_compose, "--file", DOCKER / file, "config", "--quiet", env={
        "DOCKER_HOST": f"unix://{tmp_path}/none", "DOCKER_CONTEXT": None, "DOCKER_CONFIG": tmp_path,
        "READER_PORT": "/dev/ttyUSB0", "BROKER_URL": "mqtt://localhost"})
    assert done.stderr == ""


def test_demo_services_run_together(rig, docker_compose, engine):
    mosquitto = image_with("localhost/mosquitto", "mosquitto",
                           'CMD ["mosquitto", "-c", "/mosquitto/config/mosquitto.conf"]')
    project = Project(docker_compose, engine, rig.new_folder("demo"), "compose.yaml",
                      DASHBOARD_TOKEN=TOKEN)
    project.services["mosquitto"]["image"] = mosquitto
    mqtt_port = published_port(project.services["mosquitto"])
    web_port = published_port(project.services["dashboard"])
    # A network with only loopback, where the file's ports are free and each name is this host.
    network = rig.own(Container(base_image(), "sleep", "infinity", flags=["--network=none"]))
    hosts = rig.folder / "hosts"
    hosts.write_text(f"127.0.0.1 localhost {' '.join(project.services)}\n")
    hosts.chmod(0o644)
    for service in project.services.values():
        service.setdefault("volumes", []).append(f"{hosts}:/etc/hosts:ro")
    inside = ("nsenter", "--net", "--target", network.state()["Pid"])
    rig.own(project).up(f"container:{network.name}")

    def output(*argv):
        return execute(*inside, *argv, check=False).stdout

    for reader in ("door", "shelf"):
        message = wait_for(lambda: output("mosquitto_sub", "-h", "127.0.0.1", "-p", mqtt_port,
                                          "-t", f"rfid/demo/{reader}/tags", "-C", 1, "-W", 10),
                           f"tags from {reader}", 60)
        assert json.loads(message)["tags"][0]["gs1"]["scheme"] == "sgtin-96"
    scrape = ("curl", "--oauth2-bearer", TOKEN, f"http://127.0.0.1:{web_port}/metrics")
    wait_for(lambda: 'gateway="demo"' in output(*scrape), "the gateway in the dashboard's metrics")

    steady = {name for name, state in project.states().items()
              if state["Running"] and not state["restarts"]}
    assert steady == set(project.services)
    project.run("stop", "--timeout=20")
    assert {state["ExitCode"] for state in project.states().values()} == {0}


def test_hardware_example_survives_unplugging(rig, broker, subscriber, docker_compose, engine):
    project = Project(docker_compose, engine, rig.new_folder("hardware"), "compose.hardware.yaml",
                      READER_PORT="/by-id/tty0", BROKER_URL=broker.url, GATEWAY_ID="gw")
    # The simulator's folder plays /dev/serial/by-id. Its link leads into the host's /dev.
    sim = rig.simulator("r600", tags=3, rate=50, start=False)
    links = Path(sim.port).parent
    links.chmod(0o755)
    project.services["rfid2mqtt"]["volumes"].append(f"{links}:/by-id:ro")
    rig.own(project).up("host")
    subscriber.wait_state("online")

    sim.start()
    first = share_pty(sim.port)
    subscriber.wait_epcs(sim.epcs())
    sim.control("unplug")
    subscriber.wait_state("offline", "reader")
    sim.control("replug")
    assert share_pty(sim.port) != first
    subscriber.wait_epcs({sim.add(epc="3074257BF7194E4000001A85")["epc"]}, timeout=60)
    assert len(subscriber.events("started")) == 1
