"""config/examples/mosquitto-bridge.conf, between two real Mosquittos.

The far one has TLS and the documented access rules."""

import getpass

import pytest

from harness import ROOT, Broker, free_port, wait_for
from harness.certificates import Authority, tls_listener
from harness.fault_proxy import FaultProxy
from harness.fleet import (PASSWORD, guarded_broker, member, operator_as, states, subscriber_as,
                           wait_ready)
from harness.remote import desire


class LocalBroker(Broker):
    """With none of the harness's settings."""

    def __init__(self, folder, config, port):
        super().__init__(folder, config, port)
        self._base = [f"user {getpass.getuser()}"]


class Bridged:
    """The gateway dock-1 on a local broker. Its reader is paused, and `link` can be cut."""

    def __init__(self, rig, queue):
        authority, tls_port, port = Authority(rig.new_folder("ca")), free_port(), free_port()
        far = guarded_broker(rig, ["dock-1", "operator"], tls_listener(tls_port, authority))
        self.far = subscriber_as(rig, "operator")
        self.operator = operator_as(rig, "operator", far)
        self.link = rig.own(FaultProxy(tls_port))
        folder = rig.new_folder("local")
        config = (ROOT / "config/examples/mosquitto-bridge.conf").read_text()
        for shipped, here in {
            "listener 1883": f"listener {port}",
            "/var/lib/mosquitto": str(folder),
            "broker.example.com:8883": f"localhost:{self.link.port}",
            "/etc/ssl/certs/ca-certificates.crt": authority.cert_file,
            "change-me": PASSWORD,
            "restart_timeout 5 30": "restart_timeout 1",
            "max_queued_messages 100000": f"max_queued_messages {queue}",
        }.items():
            assert shipped in config
            config = config.replace(shipped, here)
        self.local_broker = rig.launch(LocalBroker(folder, config, port))
        self.local = rig.subscriber(self.local_broker, persistent=True)
        self.sim = rig.simulator(tags=5, rate=200, paused=True)
        self.gateway = member(rig, "dock-1", readers={"door": self.sim.reader_config()},
                              mqtt={"url": self.local_broker.url}, reports={"batch_ms": 0})
        wait_ready(self.far, self.gateway)

    def cut(self):
        self.link.down()
        self.local_broker.wait_log("[Cc]lient local.dock-1")

    def read(self, count):
        """Has that many more tags read, and waits until the local consumer has them."""
        total = len(self.sim.reads()) + count
        self.sim.resume(reads=count)
        wait_for(lambda: seqs(self.local) >= set(range(1, total + 1)), "the local reports")
        return total


def seqs(subscriber):
    return {tag["seq"] for tag in subscriber.tags()}


@pytest.fixture
def site(rig):
    return Bridged(rig, 100000)


def test_reports_reach_both_and_the_far_side_commands_and_configures(site):
    total = site.read(20)
    wait_for(lambda: len(seqs(site.far)) == total, "the far reports")
    assert site.far.tags() == site.local.tags()
    assert site.operator.call("--reader", "door", "reader.info").lines[0]["ok"]
    assert site.far.result("reader.info", reader="door", gateway="dock-1")
    assert states(site.operator.rollout({"reports": {"gs1": True}})) == {"dock-1": "applied"}
    assert site.operator.overlay_states() == {"dock-1": ["applied"]}

    # The local broker has retained an overlay that came while the gateway was away.
    site.gateway.kill()
    site.far.wait_state("offline", gateway="dock-1")
    assert states(site.operator.rollout({}, to="dock-1", status=1)) == {"dock-1": "offline"}
    site.local.wait_payload("rfid/dock-1/desired")
    site.gateway.start()
    wait_for(lambda: site.operator.overlay_states() == {"dock-1": ["applied"] * 2}, "both overlays")


def test_an_outage_loses_no_report_and_runs_no_stale_command(site):
    site.read(20)
    site.cut()
    for _ in range(2):
        site.read(60)
        site.local_broker.restart()
    total = site.read(60)
    site.far.publish("rfid/dock-1/cmd", {"id": "stale", "op": "gateway.info"})
    desire(site.far, 1, {"reports": {"gs1": True}}, "@warehouse")
    assert len(seqs(site.far)) <= 20 and site.operator.fleet().lines[0]["state"] == "online"

    site.link.up()
    wait_for(lambda: seqs(site.far) == set(range(1, total + 1)), "every report on the far side")
    wait_for(lambda: site.operator.overlay_states() == {"dock-1": ["applied"]}, "the overlay")
    assert site.far.result("gateway.info", gateway="dock-1")
    assert "stale" not in [request["id"] for request in site.local.payloads("rfid/dock-1/cmd")]


def test_past_its_queue_the_bridge_leaves_a_hole_in_seq(rig):
    site = Bridged(rig, 30)
    site.cut()
    while "being dropped for client local.dock-1" not in site.local_broker.log():
        site.read(10)
    lost = site.read(1)
    site.link.up()
    wait_for(lambda: 1 in seqs(site.far), "the oldest report")

    def newest_arrives():
        site.read(1)
        return max(seqs(site.far)) > lost

    wait_for(newest_arrives, "a new report")
    assert lost not in seqs(site.far) and not site.far.events("gap")
