"""The gateway over TLS and WebSockets."""

import ssl
from pathlib import Path

import pytest

from harness import free_port
from harness.certificates import Authority, tls_broker, tls_listener
from harness.wiretap import Wiretap


@pytest.fixture
def authority(rig):
    return Authority(rig.new_folder("ca"))


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_tags_and_commands_pass_whatever_the_proxy_variables_say(rig, authority, scheme):
    port = free_port()
    listener = f"listener {port} 127.0.0.1\n" if scheme == "ws" else tls_listener(port, authority)
    rig.broker(listener + ("" if scheme == "mqtts" else "protocol websockets\nsocket_domain ipv4"))
    subscriber, sim = rig.subscriber(), rig.simulator(tags=300, rate=3000, reads=900)
    proxy = f"http://127.0.0.1:{free_port()}"
    # No ca_file: the authority stands among the system's.
    rig.gateway({"mqtt": {"url": f"{scheme}://localhost:{port}"}, "reports": {"batch_ms": 200},
                 "readers": {"door": sim.reader_config()}},
                env={"SSL_CERT_FILE": authority.cert_file, "http_proxy": proxy,
                     "https_proxy": proxy})
    assert [tag["seq"] for tag in subscriber.wait_tags(900)] == list(range(1, 901))
    assert subscriber.command("reader.info", reader="door")["ok"]


def test_a_certificate_for_another_name_is_refused_unless_verify_is_off(rig, authority):
    broker = tls_broker(rig, authority, server=authority.server(["other.example"]))
    subscriber = rig.subscriber()
    gateway = rig.gateway({"mqtt": {"url": broker.tls_url, "reconnect_min_ms": 20,
                                    "tls": {"ca_file": authority.cert_file}}})
    gateway.wait_log("wrong host name")
    gateway.stop()
    assert gateway.log().count("wrong host name") == 1
    assert " as gw " not in broker.log() and not subscriber.messages()

    gateway.configure({"mqtt": {"tls": {"verify": False}}})
    gateway.start().wait_log("mqtt.tls.verify is off")
    subscriber.wait_state("online")


def test_an_encrypted_key_beside_its_certificate_names_the_gateway(rig, authority):
    broker = tls_broker(rig, authority, client_certificates=True)
    subscriber = rig.subscriber()
    both = rig.folder / "both.pem"
    both.write_text("".join(Path(path).read_text()
                            for path in authority.issue("dock-7", password="open sesame")))
    gateway = rig.gateway({"gateway": {"id": None}, "mqtt": {"url": broker.tls_url, "tls": {
        "ca_file": authority.cert_file, "cert_file": str(both), "key_password": "open sesame"}}})
    subscriber.wait_state("online", gateway="dock-7")
    subscriber.wait_payload("rfid/dock-7/config")
    assert "sesame" not in gateway.log()
    assert not any(b"sesame" in message.payload for message in subscriber.messages())


def test_expiry_shows_in_health_and_renewed_files_are_used_at_the_next_connect(rig, authority):
    broker = tls_broker(rig, authority, client_certificates=True)
    subscriber = rig.subscriber()
    identity = authority.issue("gw", to_days=10.5)
    gateway = rig.gateway({"gateway": {"health_s": 1}, "mqtt": {
        "url": broker.tls_url, "tls": {"ca_file": authority.cert_file, **identity._asdict()}}})
    assert subscriber.wait_payload("rfid/gw/health")["mqtt"]["certificate_expires_in_days"] == 10
    gateway.wait_log("the client certificate .* expires at")

    # A new authority writes over every file, so the old ones can no longer work.
    broker.stop()
    successor = Authority(authority.folder, "Next CA")
    successor.server()
    successor.issue("gw")
    broker.start()
    health = subscriber.wait_payload("rfid/gw/health", lambda h: h["mqtt"]["connects"] > 1)["mqtt"]
    assert "certificate_expires" in health and "certificate_expires_in_days" not in health


def test_alpn_names_are_offered(rig, authority, broker, subscriber):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.server())
    context.set_alpn_protocols(["second"])
    tap = rig.own(Wiretap(broker, context))
    rig.gateway({"mqtt": {"url": tap.url,
                          "tls": {"ca_file": authority.cert_file, "alpn": ["first", "second"]}}})
    subscriber.wait_state("online")
    assert tap.logins[0].alpn == "second"
