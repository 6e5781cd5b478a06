"""The ThingsBoard profile against that server's limits."""

import pytest

from harness import run, wait_for
from harness.audit import QUICK_RECONNECT
from harness.thingsboard import ThingsBoard
from harness.wiretap import Wiretap

DIGITS = "000000000000000000001234"


def start(rig, server, sim=None, start=True, **mqtt):
    tap = rig.own(Wiretap(rig.default_broker()))
    tap.intercept = server
    return tap, rig.gateway({
        "gateway": {"health_s": 2}, "readers": {"door": sim.reader_config()} if sim else {},
        "mqtt": {"profile": "thingsboard", "url": tap.url, "password": "token", **QUICK_RECONNECT,
                 **mqtt}}, start=start)


@pytest.mark.parametrize("per_s, tags, disconnects",
                         [(200, 100, False), (200, 100, True), (100, 40, False)])
def test_a_burst_over_the_limit_on_data_points_is_stored(rig, per_s, tags, disconnects):
    server = ThingsBoard(per_s, disconnects)
    sim = rig.simulator(tags=tags, reads=tags, rate=5000)
    _, gateway = start(rig, server, sim)
    wait_for(lambda: server.epcs() == sim.epcs(), lambda: f"more than {len(server.epcs())}", 60)
    assert 0 < server.refusals < 10 and "mqtt.max_data_points_per_s" in gateway.log()


@pytest.mark.parametrize("mqtt", [{"max_data_points_per_s": 100}, {"version": "3.1.1"}])
def test_a_known_limit_and_the_lowest_under_3_1_1_are_kept_from_the_start(rig, mqtt):
    server = ThingsBoard(200)
    sim = rig.simulator(tags=40, reads=40, rate=5000)
    _, gateway = start(rig, server, sim, **mqtt)
    wait_for(lambda: server.epcs() == sim.epcs(), "every tag")
    assert server.refusals == 0
    for said in (gateway.log(), run("check", "-c", gateway.config_path, status=0).stderr):
        assert ("acknowledges messages that it drops" in said) == ("version" in mqtt)


def test_an_epc_of_digits_keeps_its_zeros_under_text(rig):
    server = ThingsBoard()
    start(rig, server, rig.simulator(tags=[DIGITS], reads=1))
    row = wait_for(lambda: [row for row in server.stored if "epc" in row], "the report")[0]
    assert (row["epc"], row["text"]["epc"], row["text"]["pc"]) == (1234, DIGITS, "3000")


def test_a_quiet_reader_keeps_its_device_open_only_while_it_is_online(rig, subscriber):
    sim = rig.simulator(paused=True)
    start(rig, ThingsBoard(), sim)
    topic = "v1/gateway/telemetry"
    wait_for(lambda: len(subscriber.payloads(topic)) >= 2, "two messages of its own")
    assert subscriber.payloads(topic)[0]["gw/door"][0]["values"] == {"state": "online"}
    subscriber.clear()
    sim.stop()
    subscriber.wait_payload("v1/gateway/disconnect")
    subscriber.clear()
    wait_for(lambda: len(subscriber.payloads("v1/devices/me/telemetry")) >= 2, "further health")
    assert subscriber.payloads(topic) == []


def test_it_never_falls_back_to_3_1_1(rig):
    tap, gateway = start(rig, ThingsBoard(), start=False)
    tap.answer = lambda login: b"\x20\x02\x00\x01" if login.version == 5 else None
    gateway.start()
    assert {login.version for login in tap.wait_logins(4)} == {5}


@pytest.mark.parametrize("is_gateway", [True, False])
def test_check_passes_only_a_gateway_and_makes_no_device(rig, is_gateway):
    tap, gateway = start(rig, ThingsBoard(is_gateway=is_gateway), start=False,
                         ack_timeout_ms=None if is_gateway else 500)
    said = run("check", "-c", gateway.config_path, "--connect", status=int(not is_gateway)).stderr
    assert ('"Is gateway"' in said) != is_gateway
    assert [publish.topic for publish in tap.publishes] == ["v1/gateway/disconnect"]
