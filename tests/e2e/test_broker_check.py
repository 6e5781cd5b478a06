"""`check --connect` names the step that fails."""

import socket
import subprocess

import pytest

from harness import free_port, preload, run
from harness.certificates import Authority, tls_broker
from harness.wiretap import Wiretap


@pytest.fixture
def authority(rig):
    return Authority(rig.new_folder("ca"))


def check(rig, status, env=None, **mqtt):
    """What it says on standard error."""
    gateway = rig.gateway({"mqtt": mqtt}, start=False)
    return run("check", "-c", gateway.config_path, "--connect", status=status, env=env).stderr


def broker_with_login(rig, rights):
    folder = rig.new_folder("access")
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "dock", "right"], check=True)
    (folder / "acl").write_text(f"user dock\ntopic {rights}\n")
    return rig.broker(f"password_file {folder}/users\nacl_file {folder}/acl", anonymous=False)


def test_it_shows_the_limits_and_leaves_a_running_gateway_connected(rig):
    broker = rig.broker("max_keepalive 15\nmax_inflight_messages 3\nretain_available false")
    tap = rig.own(Wiretap(broker))
    said = check(rig, 0, url=tap.url)
    assert f"{tap.url}: ok: MQTT 5" in said
    assert "3 in flight, keep-alive 15 s, no retained messages" in said
    assert all(login.client_id.startswith("gw-check-") and not login.will_topic
               for login in tap.logins)


def test_each_url_of_a_list_is_tried(rig, broker):
    dead = f"mqtt://127.0.0.1:{free_port()}"
    said = check(rig, 1, url=[dead, broker.url])
    assert f"{dead}: failed: connection refused" in said
    assert f"{broker.url}: ok" in said


@pytest.mark.parametrize("host, cause", [("nowhere.invalid", "not known"),
                                         ("silent.invalid", "no answer in time")])
def test_name_look_up(rig, host, cause):
    said = check(rig, 1, preload("resolver"), url=f"mqtt://{host}", connect_timeout_ms=1500)
    assert f"failed: name look-up: {host}" in said and cause in said


def test_a_peer_that_never_answers(rig):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        said = check(rig, 1, url=f"mqtt://127.0.0.1:{mute.getsockname()[1]}",
                     connect_timeout_ms=1500)
    assert "no MQTT answer: the peer took the connection and stayed silent" in said


def test_the_wrong_scheme_for_a_port(rig, authority):
    broker = tls_broker(rig, authority)
    said = check(rig, 1, url=[f"mqtt://localhost:{broker.tls_port}",
                              f"mqtts://localhost:{broker.port}", f"ws://localhost:{broker.port}"])
    assert "does it want mqtts://" in said
    assert f"does port {broker.port} speak TLS?" in said
    assert "does this port speak WebSocket" in said


def test_untrusted_ca(rig, authority):
    url = tls_broker(rig, authority).tls_url
    assert 'untrusted CA: the system\'s list does not vouch for the broker\'s certificate from ' \
           '"Test CA"' in check(rig, 1, url=url)
    # With ca_file, the system's authorities count for nothing.
    other = Authority(rig.new_folder("ca"), "Other CA")
    assert f"untrusted CA: {other.cert_file}" in check(
        rig, 1, {"SSL_CERT_FILE": authority.cert_file}, url=url, tls={"ca_file": other.cert_file})


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
def test_wrong_host_name(rig, authority, host):
    broker = tls_broker(rig, authority, server=authority.server(["other.example", "192.0.2.1"]))
    said = check(rig, 1, url=f"mqtts://{host}:{broker.tls_port}",
                 tls={"ca_file": authority.cert_file})
    assert f"wrong host name: the broker's certificate is for other.example, 192.0.2.1, " \
           f"not for {host}" in said


@pytest.mark.parametrize("from_days, to_days", [(-20, -10), (10, 20)])
def test_expired_certificate_or_wrong_clock(rig, authority, from_days, to_days):
    server = authority.server(from_days=from_days, to_days=to_days)
    said = check(rig, 1, url=tls_broker(rig, authority, server=server).tls_url,
                 tls={"ca_file": authority.cert_file})
    assert "expired certificate or wrong clock: the broker's certificate is valid from" in said


def test_client_certificate_wanted(rig, authority):
    url = tls_broker(rig, authority, client_certificates=True).tls_url
    trust = {"ca_file": authority.cert_file}
    assert "client certificate wanted: the broker asks for one" in check(rig, 1, url=url, tls=trust)
    foreign = Authority(rig.new_folder("ca"), "Other CA").issue("dock")
    assert f"the broker does not accept {foreign.cert_file}" in check(
        rig, 1, url=url, tls={**trust, **foreign._asdict()})
    old = authority.issue("dock", from_days=-20, to_days=-10)
    assert f"the client certificate {old.cert_file} expired on" in check(
        rig, 1, url=url, tls={**trust, **old._asdict()})


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_bad_login(rig, version):
    url = broker_with_login(rig, "readwrite #").url
    said = check(rig, 1, url=url, version=version, username="dock", password="not-the-secret")
    assert "failed: bad login" in said and "not-the-secret" not in said
    assert "the broker wants a login" in check(rig, 1, url=url, version=version)
    password_file = rig.folder / "password"
    password_file.write_bytes(b"\xef\xbb\xbfright\r\n")
    check(rig, 0, url=url, version=version, username="dock", password_file=str(password_file))


def test_publish_not_authorised(rig):
    login = {"url": broker_with_login(rig, "read #").url, "username": "dock", "password": "right"}
    assert "publish not authorised: the broker's access rules must let this client write to " \
           "rfid/gw/check" in check(rig, 1, **login)
    assert "under 3.1.1 a broker may acknowledge" in check(rig, 0, version="3.1.1", **login)


def test_a_broker_that_refuses_by_hanging_up(rig, broker):
    tap = rig.own(Wiretap(broker))
    tap.hangs_up = lambda publish: True
    assert "then hung up on a message to rfid/gw/check" in check(rig, 1, url=tap.url)


def test_a_broker_without_qos_1(rig):
    assert "it takes only QoS 0" in check(rig, 1, url=rig.broker("max_qos 0").url)


def test_faults_in_local_files_are_configuration_errors(rig, authority):
    locked, other = authority.issue("locked", password="open"), authority.issue("other")
    for tls, cause in [
        ({"ca_file": "absent.pem"}, "mqtt.tls.ca_file: cannot read"),
        ({"ca_file": other.key_file}, "holds no certificate"),
        ({"cert_file": other.cert_file}, "set mqtt.tls.key_file"),
        (locked._asdict(), "is encrypted; set mqtt.tls.key_password"),
        ({**locked._asdict(), "key_password": "shut"}, "the key password does not open it"),
        ({"cert_file": locked.cert_file, "key_file": other.key_file}, "does not belong"),
    ]:
        assert cause in check(rig, 2, url=f"mqtts://localhost:{free_port()}", tls=tls)


@pytest.mark.parametrize("names", [{"gateway": {"id": "dock.1"}}, {"mqtt": {"prefix": "a.b"}},
                                   {"gateway": {"groups": ["hall.a"]}},
                                   {"readers": {"door.1": {"port": "/dev/null"}}}])
@pytest.mark.parametrize("changes_dots", [True, False])
def test_a_broker_that_turns_dots_into_slashes(rig, broker, names, changes_dots):
    tap = rig.own(Wiretap(broker))
    if changes_dots:
        tap.renames = lambda topic: topic.replace(".", "/")
    gateway = rig.gateway({"mqtt": {"url": tap.url}}, start=False)
    gateway.configure(names)
    said = run("check", "-c", gateway.config_path, "--connect", status=int(changes_dots)).stderr
    assert ("take the dots out" in said) == changes_dots


def test_it_says_when_it_could_not_try_the_dots(rig):
    broker = broker_with_login(rig, "write #")
    said = check(rig, 0, url=broker.url, prefix="a.b", username="dock", password="right")
    assert "not known whether the broker keeps the dots" in said


def test_a_refusal_is_understood_where_a_later_paho_puts_its_code(rig):
    broker = broker_with_login(rig, "#")
    assert "bad login" in check(rig, 1, preload("paho_1_3_15"), url=broker.url, version="5",
                                username="dock", password="wrong")
