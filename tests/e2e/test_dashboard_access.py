"""How the dashboard is started, and whom it answers."""

import re
import socket
import ssl
from http.client import BadStatusLine

import pytest

from harness import run
from harness.certificates import Authority
from harness.dashboard import TOKEN, start_dashboard

DATA_REQUESTS = [("/metrics", None), ("/api/fleet", None), ("/api/events", None),
                 ("/api/command", {"gateway": "gw", "op": "gateway.info"})]


def statuses(dashboard, **headers):
    return {dashboard.request(path, body, **headers).status for path, body in DATA_REQUESTS}


def test_all_data_needs_the_token(rig, subscriber):
    dashboard = start_dashboard(rig).wait_broker()
    for wrong in (None, "", "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", TOKEN,
                  f"Bearer {TOKEN.upper()}", f"Basic {TOKEN}"):
        assert statuses(dashboard, Authorization=wrong) == {401}, wrong
    refusal = dashboard.request(f"/metrics?token={TOKEN}", Authorization=None)
    assert (refusal.status, refusal.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert dashboard.request("/metrics").status == 200
    assert not subscriber.messages()
    assert TOKEN not in dashboard.log()


def test_the_page_is_served_to_anyone_and_loads_nothing_from_outside(rig):
    dashboard = start_dashboard(rig)
    page = dashboard.request("/", Authorization=None)
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert not re.search(r"unsafe|\*|https?:|data:", policy)
    for name in re.findall(r'(?:src|href)="([^"#]+)"', page.text):
        assert dashboard.request(f"/{name}", Authorization=None).status == 200
    assert dashboard.request("/../CMakeLists.txt").status == 404
    assert dashboard.request("/api/command").status == 405
    assert dashboard.request("/metrics", "x").status == 405


def test_a_token_is_generated_and_printed_as_a_link(rig):
    dashboard = start_dashboard(rig, token=None)
    first = dashboard.link
    dashboard.token = re.fullmatch(rf"{dashboard.url}/#token=([0-9a-f]{{32}})", first)[1]
    assert dashboard.request("/api/fleet").status == 200
    assert dashboard.restart().link != first
    assert dashboard.request("/api/fleet").status == 401


def test_a_token_file_overrides_the_variable(rig, tmp_path):
    (tmp_path / "token").write_bytes(b"from-the-file\r\n")
    dashboard = start_dashboard(rig, "--token-file", tmp_path / "token")
    assert dashboard.request("/api/fleet").status == 401
    assert dashboard.request("/api/fleet", Authorization="bearer from-the-file").status == 200
    assert dashboard.link == f"{dashboard.url}/"


def test_only_known_hosts_are_answered(rig):
    dashboard = start_dashboard(rig, env={"RFID2MQTT_DASHBOARD_ALLOW_HOST": "a.test, rfid.test"})
    for host in ("evil.test", "localhost.evil.test", "127.0.0.1.evil.test:80", "x.rfid.test",
                 "localhost:80@evil.test", "[::1", ""):
        assert statuses(dashboard, Host=host) == {403}, host
        assert dashboard.request("/", Host=host).status == 403
    for host in ("localhost:9000", "[::1]:8080", "192.0.2.7", "RFID.test:8443", "a.test"):
        assert dashboard.request("/api/fleet", Host=host).status == 200, host


def test_only_the_page_itself_may_ask(rig):
    dashboard = start_dashboard(rig, "--allow-host", "rfid.test")
    for origin in ("http://evil.test", "null", "http://127.0.0.1:1", f"{dashboard.url}.evil.test",
                   "https://rfid.test:8443"):
        assert statuses(dashboard, Origin=origin) == {403}, origin
    for origin in (dashboard.url, "https://rfid.test"):
        allowed = dashboard.request("/api/fleet", Origin=origin)
        assert allowed.status == 200 and "Access-Control-Allow-Origin" not in allowed.headers


def test_read_only_sends_no_change(rig, subscriber):
    dashboard = start_dashboard(rig, "--read-only").wait_broker()
    rig.gateway({"readers": {"door": rig.simulator(rate=20).reader_config()}})
    dashboard.wait_reader()
    for op in ("settings.set", "inventory.stop", "tag.read", "tag.write", "raw", "r600.set_power",
               "config.patch", "config.reset", "Describe", "describe "):
        refusal = dashboard.command(op, reader="door")
        assert (refusal.status, refusal.json["error"]["code"]) == (403, "forbidden")
    twice = '{"gateway":"gw","op":"describe","op":"config.reset"}'
    assert dashboard.request("/api/command", twice).status == 400
    assert dashboard.command("settings.get", reader="door").json["ok"]
    subscriber.wait_payload("rfid/gw/door/cmd")
    assert [message.json["op"] for message in subscriber.messages()
            if message.topic.endswith("/cmd")] == ["settings.get"]


@pytest.mark.parametrize("text, read_only", [("true", True), ("False", False), ("0", False)])
def test_it_runs_from_variables_alone(rig, broker, text, read_only):
    dashboard = start_dashboard(rig, broker=False, env={
        "RFID2MQTT_BROKER": broker.url, "RFID2MQTT_DASHBOARD_READ_ONLY": text}).wait_broker()
    assert dashboard.request("/api/fleet").json["read_only"] is read_only


def test_it_shares_a_gateways_file_without_displacing_it(rig):
    gateway = rig.gateway({"gateway": {"health_s": 1}, "readers": {},
                           "mqtt": {"client_id": "dock", "prefix": "site/a"}})
    dashboard = start_dashboard(rig, "-c", gateway.config_path, broker=False)
    assert dashboard.wait_gateway(lambda one: "mqtt" in one)["mqtt"]["connects"] == 1
    assert dashboard.command("gateway.info").json["result"]["gateway"] == "gw"


def test_https(rig):
    authority = Authority(rig.new_folder("ca"))
    identity = authority.server()
    dashboard = start_dashboard(rig, "--tls-cert", identity.cert_file, "--tls-key",
                                identity.key_file,
                                tls=ssl.create_default_context(cafile=authority.cert_file))
    assert dashboard.link == f"https://127.0.0.1:{dashboard.port}/"
    assert dashboard.request("/metrics", Origin=dashboard.url).status == 200
    assert dashboard.request("/metrics", Origin=f"http://127.0.0.1:{dashboard.port}").status == 403
    assert statuses(dashboard, Authorization=None) == {401}
    with dashboard.open("/api/events") as events:
        pulses = (line for line in events if line == b"event: dashboard\n")
        assert next(pulses) and next(pulses)
    dashboard.tls = None
    with pytest.raises((OSError, BadStatusLine)):
        dashboard.request("/metrics")


def test_wrong_usage_names_the_cause(rig, broker, tmp_path):
    authority = Authority(rig.new_folder("ca"))
    one, other = authority.server(), authority.issue("other")
    (tmp_path / "empty").touch()
    for words, cause in [
        (["--listen", "8080"], "ADDR:PORT"),
        (["--listen", "127.0.0.1:70000"], "ADDR:PORT"),
        (["--token-file", tmp_path / "empty"], "the token must be"),
        (["--token-file", tmp_path / "missing"], "missing"),
        (["--allow-host", "https://rfid.test"], "--allow-host takes names"),
        (["--tls-key", one.key_file], "needs --tls-cert"),
        (["--tls-cert", one.cert_file], "its own key"),
        (["--tls-cert", one.cert_file, "--tls-key", other.key_file], "its own key"),
    ]:
        assert cause in run("--broker", broker.url, "--listen", "127.0.0.1:0", *words,
                            name="rfid2mqtt-dashboard", status=2).stderr
    assert "--broker" in run(name="rfid2mqtt-dashboard", status=2).stderr


def test_a_port_that_is_taken_is_a_failure(broker):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run("--broker", broker.url, "--listen", f"127.0.0.1:{taken.getsockname()[1]}",
                   name="rfid2mqtt-dashboard", status=1)
    assert "already in use" in done.stderr
