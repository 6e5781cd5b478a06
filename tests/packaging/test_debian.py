"""The Debian package, and an installation from a fresh clone, each in a clean container."""

import json
import re
import shutil

import pytest

from containers import Container, base_image, image_with, podman, share_pty
from harness import BUILD, ROOT, wait_for
from harness.audit import QUICK_RECONNECT, Audit
from steps import execute, heavy, timed

CONFIG = "/etc/rfid2mqtt/config.json"
PROGRAMS = ("rfid2mqtt", "rfid2mqtt-sim", "rfid2mqtt-dashboard")


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    """A folder with old.deb, and new.deb: a later version with another first configuration."""
    folder = tmp_path_factory.mktemp("packages")
    folder.chmod(0o755)
    with timed("pack the Debian package"):
        execute("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder)
    next(folder.glob("*.deb")).rename(folder / "old.deb")
    execute("dpkg-deb", "--raw-extract", "old.deb", "new", cwd=folder)
    execute("sed", "-i", "s/^Version: /&1:/", folder / "new/DEBIAN/control")
    execute("sed", "-i", "1i // A later version.", folder / f"new{CONFIG}")
    execute("dpkg-deb", "--build", "new", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def cloned(tmp_path_factory):
    """What the last commit builds: its package, and its `cmake --install` under root/."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("cloned")
    clone = folder / "clone"
    with timed("build a fresh clone"):
        execute("git", "clone", "--quiet", ROOT, clone)
        native = execute("dpkg", "--print-architecture").stdout.strip()
        package = heavy("scripts/package", native, "build/quick", "-DCMAKE_BUILD_TYPE=None",
                        cwd=clone).stdout.strip()
    shutil.copy(clone / package, folder / "cloned.deb")
    install = ("cmake", "--install", clone / "build/quick")
    execute(*install, env={"DESTDIR": folder / "root"})
    with open(folder / f"root{CONFIG}", "a") as config:
        config.write("// mine\n")
    execute(*install, env={"DESTDIR": folder / "root"})
    shutil.rmtree(clone)
    return folder


@pytest.fixture(scope="module")
def systemd_image():
    return image_with("localhost/systemd", "systemd")


def boot(rig, image, *flags):
    """The unit's sandbox needs mounts. With no getty or other service, only ours runs."""
    box = rig.own(Container(image, "/lib/systemd/systemd", "--unit=basic.target",
                            flags=["--systemd=always", "--cap-add=sys_admin", *flags]))

    def ended_or_booted():
        return not box.state()["Running"] or box.shell(
            "systemctl is-active basic.target", check=False).returncode == 0

    wait_for(ended_or_booted, "systemd to boot")
    if not box.state()["Running"]:
        pytest.skip(f"systemd cannot run in a container here: {box.log()[-500:]}")
    return box


def configure(box, url, port):
    config = {"gateway": {"id": "gw"}, "mqtt": {"url": url, **QUICK_RECONNECT},
              "readers": {"door": {"driver": "r600", "port": port}}}
    box.shell(f"cat >{CONFIG}", stdin=json.dumps(config))
    return config


def service(box, name):
    return box.shell(f"systemctl show --value --property={name} rfid2mqtt").stdout.strip()


def test_install_from_a_fresh_clone(rig, broker, subscriber, cloned, systemd_image):
    sim = rig.simulator("r600", tags=5, rate=50)
    box = boot(rig, systemd_image, f"--volume={cloned}:/cloned:ro",
               f"--volume={share_pty(sim.port)}:/dev/ttyV0")
    depends = execute("dpkg-deb", "--field", cloned / "cloned.deb", "Depends").stdout
    box.install(" ".join(re.findall(r"\blib[^ ,]+", depends)))
    box.shell("cp -r /cloned/root/* /")
    assert box.shell(f"cat {CONFIG}").stdout.endswith("// mine\n")
    for program in PROGRAMS:
        box.shell(f"/usr/local/bin/{program} --version")

    configure(box, broker.url, "/dev/ttyV0")
    box.shell("systemd-sysusers; systemctl daemon-reload; systemctl enable --now rfid2mqtt")
    subscriber.wait_epcs(sim.epcs())


def test_package_runs_in_a_clean_container(rig, broker, subscriber, packages):
    box = rig.own(Container(base_image(), "sleep", "infinity",
                            flags=[f"--volume={packages}:/packages:ro"]))
    box.install("/packages/old.deb")
    assert "dialout" in box.shell("id -Gn rfid2mqtt").stdout.split()
    assert box.shell("stat -c '%U:%G %a' /etc/rfid2mqtt").stdout == "root:rfid2mqtt 750\n"
    for program in PROGRAMS:
        box.shell(f"{program} --version; test -s /usr/share/man/man1/{program}.1.gz; "
                  f"test -s /usr/share/bash-completion/completions/{program}")
    box.shell(f"rfid2mqtt check -c {CONFIG}")

    podman("exec", "--detach", "--user=rfid2mqtt", box.name, "rfid2mqtt-sim", "--driver=r600",
           "--pty=/tmp/reader", "--tags=5", "--rate=50")
    podman("exec", "--detach", "--user=rfid2mqtt", box.name, "rfid2mqtt", "run",
           "--port=/tmp/reader", f"--broker={broker.url}", "--state-dir=/tmp/state")
    wait_for(lambda: len(subscriber.epcs()) == 5, "five tags")


def test_unit_is_valid_and_hardened(rig, packages, systemd_image):
    box = rig.own(Container(systemd_image, "sleep", "infinity",
                            flags=[f"--volume={packages}:/packages:ro"]))
    box.shell("dpkg-deb --fsys-tarfile /packages/old.deb | tar -xC /")
    for unit in box.shell("ls /usr/lib/systemd/system/rfid2mqtt*").stdout.split():
        verified = box.shell(f"systemd-analyze verify --man=no --recursive-errors=no {unit}")
        assert verified.stdout + verified.stderr == ""
        report = box.shell(f"systemd-analyze security --offline=true {unit}").stdout
        assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0


def test_service_through_reload_upgrade_and_removal(rig, packages, systemd_image):
    audit = Audit(rig)
    box = boot(rig, systemd_image, f"--volume={packages}:/packages:ro",
               f"--volume={share_pty(audit.sim.port)}:/dev/ttyV0")
    # The first configuration names the usual port, where this machine may have a real broker.
    box.shell("mkdir /etc/rfid2mqtt; cat >/etc/rfid2mqtt/environment",
              stdin=f"RFID2MQTT_BROKER={audit.proxy.url}\nRFID2MQTT_ID=gw\n")
    box.install("/packages/old.deb")
    assert (service(box, "ActiveState"), service(box, "UnitFileState")) == ("active", "enabled")
    stream = audit.subscriber.wait_state("online")["stream"]

    box.shell(f"echo '{{\"mqqt\": 1}}' >{CONFIG}")
    assert box.shell("systemctl reload rfid2mqtt", check=False).returncode != 0
    config = configure(box, audit.proxy.url, "/dev/ttyV0")
    box.shell("systemctl reload rfid2mqtt")
    audit.read(100)
    audit.settle(stream=stream)

    audit.proxy.down()
    audit.read(500)
    old_pid = service(box, "MainPID")
    box.install("-o Dpkg::Options::=--force-confdef /packages/new.deb")
    assert json.loads(box.shell(f"cat {CONFIG}").stdout) == config
    assert service(box, "MainPID") not in (old_pid, "0")

    box.shell("apt-get remove -y rfid2mqtt")
    assert service(box, "ActiveState") == "inactive"
    audit.proxy.up()
    box.install("/packages/new.deb")
    assert len(audit.settle(stream=stream)) == 600

    assert "Keeping /var/lib/rfid2mqtt" in box.shell("apt-get purge -y rfid2mqtt").stdout
    box.shell(f"test -s /var/lib/rfid2mqtt/outbox.db; test ! -e {CONFIG}; "
              "test ! -L /etc/systemd/system/multi-user.target.wants/rfid2mqtt.service")


def test_a_restart_on_request_and_by_the_watchdog(rig, broker, subscriber, packages, systemd_image):
    box = boot(rig, systemd_image, f"--volume={packages}:/packages:ro")
    box.shell("mkdir /etc/systemd/system/rfid2mqtt.service.d; "
              "cat >/etc/systemd/system/rfid2mqtt.service.d/test.conf",
              stdin="[Service]\nWatchdogSec=6\nWatchdogSignal=SIGKILL\n"
                    f"Environment=RFID2MQTT_BROKER={broker.url}\n")
    box.install("/packages/old.deb")
    subscriber.wait_event("started")

    # A restart on request passes the unit's sandbox, and keeps the process and its watchdog.
    box.shell(f"cat >{CONFIG}; systemctl restart rfid2mqtt", stdin=json.dumps(
        {"gateway": {"id": "gw"}, "commands": {"allow": ["restart"]}}))
    stream, pid = subscriber.wait_state()["stream"], service(box, "MainPID")
    subscriber.result("gateway.restart")
    subscriber.wait_event("started", previous_stream=stream)
    assert "stopping" not in "".join(subscriber.result("log.get")["lines"])
    wait_for(lambda: service(box, "ActiveState") == "active", "the service to be ready")
    assert service(box, "MainPID") == pid
    fed = service(box, "WatchdogTimestampMonotonic")
    wait_for(lambda: service(box, "WatchdogTimestampMonotonic") != fed, "a keep-alive")
    assert service(box, "NRestarts") == "0"

    box.shell(f"kill -STOP {service(box, 'MainPID')}")
    subscriber.wait_event("started", unclean=True)
