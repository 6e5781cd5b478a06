"""Three NATS servers on loopback, clustered with JetStream, as one MQTT broker."""

import json
import os
import shutil
import urllib.request

from harness import ROOT, Process, free_port, wait_for

CONFIG = ROOT / "config" / "examples" / "nats-cluster.conf"


def find_server():
    """scripts/test unpacks Debian's under build/, where it starts no service."""
    unpacked = ROOT / "build" / "tools" / "usr" / "sbin"
    server = shutil.which("nats-server", path=f"{unpacked}:{os.environ['PATH']}:/usr/sbin")
    assert server, "nats-server is missing; `scripts/test packaging` fetches it"
    return server


class Node(Process):
    def __init__(self, folder, route_port, routes):
        self.name = folder.name
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._monitor = f"127.0.0.1:{free_port()}"
        env = {"NODE_NAME": self.name, "STORE_DIR": f'"{folder}"',
               "NATS_LISTEN": f'"127.0.0.1:{free_port()}"', "MONITOR_LISTEN": f'"{self._monitor}"',
               "MQTT_LISTEN": f'"127.0.0.1:{self.port}"',
               "CLUSTER_LISTEN": f'"127.0.0.1:{route_port}"',
               "ROUTES": json.dumps([f"nats://127.0.0.1:{port}" for port in routes])}
        super().__init__([find_server(), "-c", CONFIG], folder / "nats.log", env)

    def stop(self):
        """How NATS ends is not under test."""
        if self.running():
            self.kill()

    def monitor(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self._monitor}/{path}", timeout=30) as answer:
            return json.load(answer)

    def stream(self, name):
        """What it knows of one of the JetStream streams behind MQTT; empty before there is one."""
        accounts = self.monitor("jsz?streams=true").get("account_details", ())
        return next((stream for account in accounts for stream in account.get("stream_detail", ())
                     if stream["name"] == name), {})


def start_cluster(rig):
    routes = [free_port() for _ in range(3)]
    nodes = [rig.own(Node(rig.new_folder("node"), port, routes)).start() for port in routes]
    for node in nodes:
        node.wait_log("Server is ready")
    wait_for(lambda: any(len(node.monitor("jsz").get("meta_cluster", {}).get("replicas", ())) == 2
                         for node in nodes), "the cluster to elect a leader")
    return nodes
