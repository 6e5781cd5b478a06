"""The arm64 and armhf builds, under qemu. It lacks termios2, so the readers are on TCP."""

import collections
import datetime
import struct

import pytest

from harness import ROOT
from harness.audit import QUICK_RECONNECT, Audit
from harness.certificates import Authority, tls_broker
from steps import CACHE, execute, heavy, timed

Build = collections.namedtuple("Build", "architecture folder package qemu")

QEMU = {"arm64": "qemu-aarch64", "armhf": "qemu-arm"}
FIFTEEN_YEARS_S = 15 * 365 * 86400


@pytest.fixture(scope="module", params=QEMU)
def build(request):
    architecture = request.param
    if execute("dpkg", "--print-architecture").stdout.strip() == architecture:
        pytest.skip(f"the other tests run on {architecture} itself")
    folder = CACHE / architecture
    with timed(f"cross-build for {architecture}"):
        # Without optimisation it builds several times faster.
        done = heavy("scripts/package", architecture, folder, "-DCMAKE_BUILD_TYPE=None",
                     "-DRFID2MQTT_TESTS=ON", "-DRFID2MQTT_WERROR=ON")
    return Build(architecture, folder, done.stdout.strip(),
                 [QEMU[architecture], "-L", str(ROOT / "build/sysroots" / architecture)])


def emulate(gateway, build, *qemu_options):
    gateway.argv[:1] = [*build.qemu, *qemu_options, str(build.folder / "bin/rfid2mqtt")]
    return gateway


def test_unit_tests(build):
    with timed(f"unit tests on {build.architecture}"):
        heavy("ctest", "--test-dir", build.folder, "--output-on-failure", "--no-tests=error",
              "--parallel", 2)


def test_package_is_for_that_architecture(build, tmp_path):
    fields = execute("dpkg-deb", "--field", build.package).stdout
    assert f"Architecture: {build.architecture}\n" in fields
    assert "libpaho-mqtt" in fields and "libsqlite3" in fields
    execute("dpkg-deb", "--extract", build.package, tmp_path)
    assert execute(*build.qemu, tmp_path / "usr/bin/rfid2mqtt", "--version").stdout
    assert (tmp_path / "usr/share/man/man1/rfid2mqtt.1.gz").exists()


def test_reads_cross_an_outage_and_a_restart_over_tls(rig, build):
    authority = Authority(rig.new_folder("ca"))
    broker = tls_broker(rig, authority)
    audit = Audit(rig, broker, rate=500, tcp=True, target_port=broker.tls_port)
    gateway = rig.gateway({"mqtt": {"url": audit.proxy.url.replace("mqtt:", "mqtts:"),
                                    "tls": {"ca_file": authority.cert_file}, **QUICK_RECONNECT},
                           "reports": {"gs1": True},
                           "readers": {"door": audit.sim.reader_config()}}, start=False)
    emulate(gateway, build).start()
    audit.read(200)
    audit.settle()
    assert audit.subscriber.command("reader.info", reader="door")["ok"]
    assert execute(*gateway.argv[:-3], "health", "-c", gateway.config_path).stdout == "ok\n"

    audit.proxy.down()
    audit.read(500)
    gateway.stop()
    audit.proxy.up()
    gateway.start()
    reports = audit.settle(stream=audit.ledger.streams(2)[0])
    assert len(reports) == 700
    assert reports[700]["gs1"]["scheme"] == "sgtin-96"


def test_times_after_2038(rig, subscriber, build):
    clock = rig.new_folder("clock") / "offset"
    clock.write_bytes(struct.pack("<q", FIFTEEN_YEARS_S))
    sim = rig.simulator("r600", tcp=True, tags=1, rate=20)
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}}, start=False,
                          env={"WRONG_CLOCK": clock})
    emulate(gateway, build, "-E", f"LD_PRELOAD={build.folder}/shims/wrong_clock.so").start()

    reported = datetime.datetime.strptime(subscriber.wait_tags(1)[0]["time"],
                                          "%Y-%m-%dT%H:%M:%S.%f%z")
    assert reported.year > 2038
    assert abs(reported.timestamp() - FIFTEEN_YEARS_S - sim.reads()[0]["time_us"] / 1e6) < 600
