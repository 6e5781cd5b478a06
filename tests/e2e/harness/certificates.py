"""Certificates for tests, and a Mosquitto with a TLS listener.

    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority)
    rig.gateway({"mqtt": {"url": broker.tls_url, "tls": {"ca_file": authority.cert_file}}, ...})
"""

import collections
import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from .waiting import free_port

# Paths as text. `_asdict()` gives the keys of mqtt.tls.
Identity = collections.namedtuple("Identity", "cert_file key_file")


def _name(common_name):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _alternative_name(host):
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _draft(common_name, key, from_days, to_days):
    now = datetime.datetime.now(datetime.timezone.utc)
    return (x509.CertificateBuilder().subject_name(_name(common_name))
            .public_key(key.public_key()).serial_number(x509.random_serial_number())
            .not_valid_before(now + datetime.timedelta(days=from_days))
            .not_valid_after(now + datetime.timedelta(days=to_days)))


class Authority:
    """A certificate authority that writes into `folder`. Trust it through `cert_file`."""

    def __init__(self, folder, name="Test CA"):
        self.folder = folder
        self._name = name
        self._key = ec.generate_private_key(ec.SECP256R1())
        self.cert_file = str(folder / "ca.pem")
        self._sign(_draft(name, self._key, -3650, 3650).add_extension(
            x509.BasicConstraints(ca=True, path_length=None), critical=True), self.cert_file)

    def _sign(self, draft, path):
        certificate = draft.issuer_name(_name(self._name)).sign(self._key, hashes.SHA256())
        with open(path, "wb") as file:
            file.write(certificate.public_bytes(serialization.Encoding.PEM))

    def issue(self, common_name, hosts=(), from_days=-1, to_days=365, password=None):
        """For a client, or with `hosts` for a server. The same name again renews the files."""
        key = ec.generate_private_key(ec.SECP256R1())
        draft = _draft(common_name, key, from_days, to_days)
        if hosts:
            draft = draft.add_extension(
                x509.SubjectAlternativeName(map(_alternative_name, hosts)), critical=False)
        identity = Identity(*(str(self.folder / f"{common_name}.{end}") for end in ("pem", "key")))
        self._sign(draft, identity.cert_file)
        encryption = (serialization.BestAvailableEncryption(password.encode()) if password
                      else serialization.NoEncryption())
        with open(identity.key_file, "wb") as file:
            file.write(key.private_bytes(serialization.Encoding.PEM,
                                         serialization.PrivateFormat.PKCS8, encryption))
        return identity

    def sign(self, csr, common_name=None, to_days=730):
        """The PEM certificate for a PEM signing request, under its own name or another."""
        request = x509.load_pem_x509_csr(csr.encode())
        assert request.is_signature_valid
        name = common_name or request.subject.get_attributes_for_oid(NameOID.COMMON_NAME)[0].value
        path = self.folder / "signed.pem"
        self._sign(_draft(name, request, -2, to_days), path)
        return path.read_text()

    def key_file(self):
        """Its own key, for signing with other tools."""
        path = self.folder / "ca.key"
        path.write_bytes(self._key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        return str(path)

    def server(self, hosts=("localhost", "127.0.0.1"), **more):
        return self.issue("broker", hosts, **more)


def tls_listener(port, authority, server=None, client_certificates=False):
    """Lines for Mosquitto's configuration. A client's common name becomes its user name."""
    server = server or authority.server()
    lines = [f"listener {port} 127.0.0.1", f"cafile {authority.cert_file}",
             f"certfile {server.cert_file}", f"keyfile {server.key_file}"]
    if client_certificates:
        lines += ["require_certificate true", "use_identity_as_username true"]
    return "\n".join([*lines, ""])


def tls_broker(rig, authority, config="", server=None, client_certificates=False, **more):
    """A broker that also has `tls_port` and `tls_url`. `config` follows the TLS listener."""
    port = free_port()
    broker = rig.broker(tls_listener(port, authority, server, client_certificates) + config, **more)
    broker.tls_port = port
    broker.tls_url = f"mqtts://localhost:{port}"
    return broker
