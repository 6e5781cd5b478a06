"""Certificates and passwords that rotate, against a Mosquitto with the documented access rules."""

import json
import random
import shutil
import signal
import subprocess
import uuid

import pytest
from cryptography import x509

from harness import ROOT, run, wait_for
from harness.audit import QUICK_RECONNECT, Ledger
from harness.certificates import Authority, tls_broker, tls_listener
from harness.fault_proxy import FaultProxy
from harness.power_cut import CUT, PowerCutDisk
from harness.remote import patch, patched, start
from harness.waiting import free_port
from harness.wiretap import Wiretap

COMMON = {"commands": {"allow": ["credentials"]}, "remote": {"trial_s": 2}}
PATIENT = {"remote": {"trial_s": 60}}


class TlsSite:
    """The gateway "gw", named by its certificate. The broker has a second TLS port on which only
    certificates of `successor`, a second authority, count."""

    def __init__(self, rig):
        self.rig = rig
        self.authority = Authority(rig.new_folder("ca"))
        self.successor = Authority(rig.new_folder("ca"), "Next CA")
        self.identity = self.authority.issue("gw")
        folder = self.authority.folder
        (folder / "acl").write_text(
            (ROOT / "config/examples/mosquitto.acl").read_text().replace("user dock-1", "user gw")
            + "\nuser witness\ntopic readwrite #\n")
        (folder / "both.pem").write_text("".join(
            (each.folder / "ca.pem").read_text() for each in (self.authority, self.successor)))
        server = self.authority.server()
        self.successor_port = free_port()
        self.broker = tls_broker(
            rig, self.authority, server=server, client_certificates=True,
            config=tls_listener(self.successor_port, self.successor, server, True)
            + f"acl_file {folder}/acl\nmax_queued_messages 100000")
        self.subscriber = rig.subscriber(prepare=lambda client: client.username_pw_set("witness"))

    def gateway(self, config=None, **more):
        gateway = self.rig.gateway({**COMMON, "gateway": {"id": None}, "mqtt": {
            "url": self.broker.tls_url, **QUICK_RECONNECT,
            "tls": {"ca_file": self.authority.cert_file, **self.identity._asdict()}}},
            start=False, **more)
        gateway.configure(config or {})
        return gateway

    def started(self, config=None):
        return start(self.gateway(config), self.subscriber)

    def signed(self, authority=None, **more):
        csr = self.subscriber.result("credentials.request")["csr"]
        return (authority or self.authority).sign(csr, **more)

    def set(self, certificate, **fields):
        return self.subscriber.command("credentials.set", {"certificate": certificate}, **fields)

    def expiry_in_use(self):
        """The date on which the connection's certificate ends, after connecting afresh."""
        earlier = len(self.subscriber.payloads("rfid/gw/health"))
        before = self.subscriber.wait_state()
        self.subscriber.result("gateway.reconnect")
        wait_for(lambda: self.subscriber.status() != before, "the gateway to leave")
        self.subscriber.wait_state()
        return wait_for(lambda: self.subscriber.payloads("rfid/gw/health")[earlier:],
                        "health")[-1]["mqtt"]["certificate_expires"][:10]


def expiry_of(pem):
    return x509.load_pem_x509_certificate(pem.encode()).not_valid_after.date().isoformat()


def expiry_on_disk(site):
    with open(site.identity.cert_file) as file:
        return expiry_of(file.read())


@pytest.fixture
def site(rig):
    return TlsSite(rig)


def test_rotations_lose_no_read_and_the_key_stays_on_the_box(rig, site):
    sim = rig.simulator(tags=50, rate=1000)
    gateway = site.started({"readers": {"door": sim.reader_config()}, "reports": {"gs1": False},
                            **PATIENT})
    site.subscriber.result("log.level", {"level": "debug"})
    site.subscriber.wait_tags(100)
    for days in (700, 800, 900):
        certificate = site.signed(to_days=days)
        result = site.set(certificate)["result"]
        assert result["credentials"] == ["certificate"]
        assert result["certificate_expires"].startswith(expiry_of(certificate))
        site.subscriber.wait_tags(len(site.subscriber.tags()) + 100)
    sim.pause()
    Ledger(site.subscriber).settle(sim.reads())

    files = [path for path in gateway.state_dir.rglob("*")
             if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]
    assert sorted((path.name[:11], path.stat().st_mode & 0o777) for path in files) == [
        ("certificate", 0o600), ("credentials", 0o600)]
    key = json.loads((gateway.state_dir / "credentials.json").read_text())["certificate"]["key"]
    heard = b"".join(each.payload for each in site.subscriber.messages()).decode() + gateway.log()
    assert key.splitlines()[1] not in heard and "PRIVATE" not in heard

    start(gateway, site.subscriber)
    assert site.expiry_in_use() == expiry_of(certificate)
    assert set(site.subscriber.result("config.get")["rotated"]) == {"certificate"}
    assert len(site.subscriber.events("credentials_applied")) >= 3


def test_the_broker_sees_the_new_certificate(rig, site):
    """A proxy moves the gateway to the port that takes only the second authority's."""
    proxy = rig.own(FaultProxy(site.broker.tls_port))
    gateway = site.started({"mqtt": {"url": f"mqtts://localhost:{proxy.port}"}, **PATIENT})
    certificate = site.signed(site.successor)
    proxy.target_port = site.successor_port
    assert site.set(certificate)["ok"]
    start(gateway, site.subscriber)
    run("check", "-c", gateway.config_path, "--connect", status=0)


def test_the_request_has_the_names_of_the_present_certificate(site):
    site.identity = site.authority.issue("gw", hosts=["dock-1.example.com"])
    site.started()
    texts = [site.subscriber.result("credentials.request")["csr"] for _ in range(2)]
    requests = [x509.load_pem_x509_csr(text.encode()) for text in texts]
    assert requests[0].subject.rfc4514_string() == "CN=gw"
    names = requests[0].extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.DNSName) == ["dock-1.example.com"]
    assert requests[0].public_key().public_numbers() != requests[1].public_key().public_numbers()


@pytest.mark.parametrize("fault, version, words", [
    ("wrong authority", "5", "does not accept"),
    ("expired", "5", "expired"),
    ("another name", "5", "not authorised"),
    ("another name", "3.1.1", "another common name"),
])
def test_a_certificate_that_does_not_work_is_rolled_back(rig, site, fault, version, words):
    sim = rig.simulator(tags=50, rate=300)
    gateway = site.started({"readers": {"door": sim.reader_config()}, "reports": {"gs1": False},
                            "mqtt": {"version": version}, "remote": {"trial_s": 4}})
    certificate = site.signed(**{"wrong authority": {"authority": site.successor},
                                 "expired": {"to_days": -1},
                                 "another name": {"common_name": "other"}}[fault])
    message = site.set(certificate)["error"]["message"]
    assert message.startswith("rolled back: ") and words in message
    assert not site.subscriber.wait_event("command", op="credentials.set")["ok"]
    sim.pause()
    Ledger(site.subscriber).settle(sim.reads())
    start(gateway, site.subscriber)
    assert site.expiry_in_use() == expiry_on_disk(site)
    assert not site.subscriber.events("credentials_applied")


@pytest.mark.parametrize("to", ["gw", "@warehouse"])
def test_the_documented_commands_with_openssl(site, to):
    """`call` waits while the gateway is away for the trial, and for its rollback."""
    site.started({"gateway": {"groups": ["warehouse"]}, "remote": {"trial_s": 4}})

    def call(*words, status=0):
        return json.loads(run("call", "--broker", site.broker.url, "--username", "operator", "-g",
                              to, *words, status=status).stdout)

    csr = call("credentials.request")["result"]["csr"]
    refusal = call("credentials.set", f"certificate={site.successor.sign(csr)}", status=1)
    assert refusal["error"]["message"].startswith("rolled back: ")
    signed = subprocess.run(
        ["openssl", "x509", "-req", "-CA", site.authority.cert_file, "-CAkey",
         site.authority.key_file(), "-days", "30", "-copy_extensions", "copy"],
        input=csr, text=True, capture_output=True, check=True).stdout
    assert call("credentials.set", f"certificate={signed}")["ok"]
    assert site.expiry_in_use() == expiry_of(signed)


def test_what_is_no_certificate_for_the_new_key_is_refused_at_once(site):
    gateway = site.started(PATIENT)
    with open(site.authority.issue("stranger").cert_file) as file:
        strangers = file.read()
    assert "another key" in site.set(strangers)["error"]["message"]
    outdated, good = site.signed(), site.signed()
    with open(site.authority.cert_file) as file:
        root = file.read()
    for text, words in [(strangers, "another key"), (outdated, "another key"),
                        (root + good, "before any intermediates"), ("hello", "must be PEM"),
                        (good.replace("\n", " "), "must be PEM"), (good[:300], "cut short"),
                        (good + root[:300], "cut short")]:
        error = site.set(text)["error"]
        assert error["code"] == "invalid_argument" and words in error["message"], text
    assert "give a certificate" in site.subscriber.command("credentials.set")["error"]["message"]
    assert gateway.log().count("connected to the broker") == 1
    assert site.set(("subject=CN = gw\n" + good + root).replace("\n", "\r\n"))["ok"]
    assert site.set(good)["ok"], "the same key may have its certificate renewed"


def test_the_id_stays_where_the_certificate_has_another_name(rig):
    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority, client_certificates=True)
    subscriber = rig.subscriber()
    gateway = rig.gateway({**COMMON, **PATIENT, "gateway": {"id": None}, "mqtt": {
        "url": broker.tls_url, "tls": {"ca_file": authority.cert_file, "key_password": "sesame",
                                       **authority.issue("gw", password="sesame")._asdict()}}})
    subscriber.wait_state()
    csr = subscriber.result("credentials.request")["csr"]
    subscriber.result("credentials.set", {"certificate": authority.sign(csr, "other")})
    start(gateway, subscriber)
    assert broker.log().count("u'other'") == 2
    assert {each.topic.split("/")[1] for each in subscriber.messages()} == {"gw"}


@pytest.mark.parametrize("was_rotated", [False, True])
def test_a_certificate_renewed_on_disk_is_used_after_sighup(site, was_rotated):
    gateway = site.started(PATIENT)
    if was_rotated:
        assert site.set(site.signed())["ok"]
    gateway.reload()
    gateway.wait_log("changes nothing")
    assert site.subscriber.result("gateway.info")
    assert "renewed on disk" not in gateway.log()

    site.authority.issue("gw", to_days=50)
    gateway.reload()
    site.subscriber.wait_payload("rfid/gw/health", lambda it: it["mqtt"].get(
        "certificate_expires", "").startswith(expiry_on_disk(site)))
    assert "rotated" not in site.subscriber.result("config.get")
    assert gateway.log().count("connected to the broker") == 2 + was_rotated
    start(gateway, site.subscriber)
    assert site.expiry_in_use() == expiry_on_disk(site)


@pytest.mark.parametrize("share", range(4))
def test_sigkill_or_a_power_cut_at_each_write_leaves_a_gateway_that_connects(site, share):
    """Each share takes every fourth of the calls that change the disk, until none is left."""
    subscriber, dice = site.subscriber, random.Random(share)
    gateway = site.gateway(PATIENT)
    start(gateway, subscriber)
    assert site.set(site.signed(to_days=500))["ok"]
    gateway.stop()
    saved = gateway.folder / "saved"
    shutil.copytree(gateway.state_dir, saved)
    disk = PowerCutDisk(gateway.state_dir)

    def run_afresh(cut_at):
        gateway.stop()
        shutil.rmtree(gateway.state_dir)
        shutil.copytree(saved, gateway.state_dir)
        gateway.env = disk.power_on(cut_at)
        stream = subscriber.status()["stream"]
        gateway.start()
        wait_for(lambda: not gateway.running() or subscriber.status()["stream"] != stream, "it")

    def ask(op, args):
        request = {"id": uuid.uuid4().hex, "op": op, "args": args}
        subscriber.publish("rfid/gw/cmd", request)

        def replies():
            return [each for each in subscriber.payloads("rfid/gw/reply")
                    if each["id"] == request["id"]]

        wait_for(lambda: replies() or not gateway.running(), f"the reply to {op}, or the end")
        return replies() and replies()[0]["result"]

    run_afresh(None)
    first, cuts = len(list(disk.entries())) + 1 + share, 0
    for cut_at in range(first, first + 1000, 4):
        run_afresh(cut_at)
        request = ask("credentials.request", {})
        certificate = request and site.authority.sign(request["csr"], to_days=900)
        confirmed = request and ask("credentials.set", {"certificate": certificate})
        gateway.kill()
        if dice.random() < 0.5:
            disk.lose_power(dice)
        gateway.env = None
        start(gateway, subscriber)
        expiries = {expiry_of(certificate)} if certificate else set()
        if not confirmed:
            expiries.add(expiry_of(json.loads(
                (saved / "credentials.json").read_text())["certificate"]["chain"]))
        assert site.expiry_in_use() in expiries
        if all(entry.kind != CUT for entry in disk.entries()):
            break
        cuts += 1
    assert cuts >= 8 and confirmed
    assert "credentials.json" not in [each["file"] for each in subscriber.events("state_lost")]


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_an_end_during_the_trial_brings_the_old_certificate_back(site, end):
    gateway = site.started(PATIENT)
    request = {"id": "7", "op": "credentials.set",
               "args": {"certificate": site.signed(site.successor)}}
    site.subscriber.publish("rfid/gw/cmd", request)
    gateway.wait_log("does not accept")
    getattr(gateway, end)()
    start(gateway, site.subscriber)
    assert site.expiry_in_use() == expiry_on_disk(site)
    code = site.subscriber.wait_event("command", id="7")["error"]["code"]
    assert code == {"kill": "outcome_unknown", "stop": "offline"}[end]


def test_removed_files_are_written_again_and_a_damaged_store_is_declared(site):
    gateway = site.started(PATIENT)
    certificate = site.signed()
    assert site.set(certificate)["ok"]
    store = gateway.state_dir / "credentials.json"
    for path in [store, *gateway.state_dir.glob("certificate-*")]:
        path.unlink()
    site.subscriber.wait_event("state_lost", file="credentials.json", reason="missing")
    wait_for(lambda: list(gateway.state_dir.glob("certificate-*.pem")), "the certificate's file")
    assert site.expiry_in_use() == expiry_of(certificate)

    gateway.stop()
    store.write_text(store.read_text()[:500])
    start(gateway, site.subscriber)
    site.subscriber.wait_event("state_lost", file="credentials.json", reason="damaged")
    assert site.expiry_in_use() == expiry_on_disk(site)


def test_a_full_disk_refuses_the_new_key(site):
    gateway = site.started()
    (gateway.state_dir / "credentials.json.new").symlink_to("/dev/full")
    assert "No space left" in site.subscriber.command("credentials.request")["error"]["message"]


class PasswordSite:
    """The broker knows one password for the user "gw"."""

    def __init__(self, rig, config=None, **more):
        self.folder = rig.new_folder("access")
        self.write_users("first")
        self.broker = rig.broker(f"password_file {self.folder}/users", anonymous=False)
        self.subscriber = rig.subscriber(
            prepare=lambda client: client.username_pw_set("witness", "witness"))
        self.file = self.folder / "password"
        self.file.write_text("first\n")
        self.gateway = rig.gateway({**COMMON, **(config or {}), "mqtt": {
            "username": "gw", "password_file": str(self.file), **QUICK_RECONNECT}}, **more)

    def write_users(self, password):
        (self.folder / "users").write_text(f"gw:{password}\nwitness:witness\n")
        subprocess.run(["mosquitto_passwd", "-U", self.folder / "users"], check=True)

    def change_at_broker(self, password):
        self.write_users(password)
        self.broker.signal(signal.SIGHUP)

    def begin_trial(self, password):
        self.subscriber.wait_state()
        self.subscriber.publish("rfid/gw/cmd", {"id": password[:3], "op": "credentials.set",
                                                "args": {"password": password}})
        self.gateway.wait_log("bad login")

    def rotate(self, password):
        self.begin_trial(password)
        self.change_at_broker(password)
        return self.subscriber.wait_payload("rfid/gw/reply", lambda it: it["id"] == password[:3])


def test_a_password_rotates_where_the_file_names_a_password_file(rig):
    site = PasswordSite(rig, PATIENT)
    assert site.rotate("second-secret")["result"] == {"credentials": ["password"]}
    event = site.subscriber.wait_event("command", op="credentials.set")
    assert (event["args"], event["guards"]) == ({"password": "********"}, ["credentials"])
    start(site.gateway, site.subscriber)
    assert site.file.read_text() == "first\n"
    run("check", "-c", site.gateway.config_path, "--connect", status=0)
    run("call", "-c", site.gateway.config_path, "log.get", status=0)

    heard = [each.payload for each in site.subscriber.messages() if each.topic != "rfid/gw/cmd"]
    assert "second-secret" not in b"".join(heard).decode() + site.gateway.log(all_runs=True)
    assert [path.name for path in site.gateway.state_dir.rglob("*") if path.is_file()
            and b"second-secret" in path.read_bytes()] == ["credentials.json"]

    # The owner's own new password comes later, and so it counts.
    site.file.write_text("third")
    site.change_at_broker("third")
    site.gateway.reload()
    site.gateway.wait_log("(?s)renewed on disk.*connected to")
    start(site.gateway, site.subscriber)


def test_a_refused_password_is_rolled_back_and_tried_again_if_the_old_one_is_withdrawn(rig):
    site = PasswordSite(rig, {"remote": {"trial_s": 3}})
    site.begin_trial("second")
    message = site.subscriber.wait_payload("rfid/gw/reply")["error"]["message"]
    assert message.startswith("rolled back: ") and "bad login" in message
    assert site.subscriber.result("gateway.info")

    site.change_at_broker("second")
    site.subscriber.wait_event("credentials_applied", credentials=["password"])
    start(site.gateway, site.subscriber)
    assert "bad login" not in site.gateway.log()


def test_sigkill_after_the_broker_has_withdrawn_the_old_password(rig):
    site = PasswordSite(rig, PATIENT)
    site.begin_trial("second")
    site.gateway.kill()
    site.change_at_broker("second")
    start(site.gateway, site.subscriber)
    site.subscriber.wait_event("credentials_applied")


def test_the_password_lasts_through_a_patch_and_follows_none_to_another_host(rig):
    site = PasswordSite(rig, {"remote": {"trial_s": 60, "broker": True}})
    site.subscriber.wait_state()
    assert site.rotate("second")["ok"]
    assert patched(site.subscriber, {"mqtt": {"keepalive_s": 20}})["trial"]
    site.subscriber.wait_event("config_applied")

    # Whoever knows the withdrawn password must not learn the new one by bringing it along.
    other = rig.own(Wiretap(rig.broker()))
    assert patch(site.subscriber, {"mqtt": {"url": other.url, "password": "first"}})["ok"]
    assert wait_for(lambda: other.logins, "a login")[0].password == "first"


def test_a_certificate_needs_tls(rig):
    site = PasswordSite(rig)
    site.subscriber.wait_state()
    assert site.subscriber.command("credentials.request")["error"]["code"] == "unsupported"


def test_a_store_of_format_1_is_read(rig):
    """The fixture must never be made anew. Its password replaces "first" of the user "gw"."""
    site = PasswordSite(rig, start=False)
    site.gateway.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/credentials-1.json",
                site.gateway.state_dir / "credentials.json")
    site.change_at_broker("from-the-fixture")
    start(site.gateway, site.subscriber)
    assert site.subscriber.wait_payload("rfid/gw/config")["rotated"] == {
        "password": "2027-01-02T10:00:00.000Z"}
