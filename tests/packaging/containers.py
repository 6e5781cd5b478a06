"""Podman with a store of this run's own, and a base image that needs no registry."""

import functools
import json
import os
import time
import uuid
from pathlib import Path

import pytest

from harness import ROOT
from steps import CACHE, alone, execute, heavy, run_folder, timed

BASE = "localhost/base"
DIALOUT = 20
# Its package lists must not outlive the packages that they name.
BASE_MAX_AGE_S = 24 * 3600
REFUSALS = ("operation not permitted", "permission denied", "read-only file system")


def configure():
    """Done before any worker starts. The machine's other images and containers stay unseen."""
    folder = run_folder()
    (folder / "storage.conf").write_text(f"""
        [storage]
        driver = "overlay"
        graphroot = "{folder}/store"
        runroot = "{folder}/run"
        """)
    # crun fails on hybrid cgroups, and the default limits can be more than the machine allows.
    (folder / "containers.conf").write_text(f"""
        [containers]
        netns = "host"
        log_driver = "k8s-file"
        default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
        [engine]
        runtime = "runc"
        cgroup_manager = "cgroupfs"
        events_logger = "file"
        tmp_dir = "{folder}/engine"
        [network]
        network_config_dir = "{folder}/networks"
        """)
    os.environ.update(CONTAINERS_STORAGE_CONF=str(folder / "storage.conf"),
                      CONTAINERS_CONF=str(folder / "containers.conf"))
    for name in ("CONTAINER_HOST", "CONTAINER_CONNECTION"):
        os.environ.pop(name, None)


def remove_all():
    if not (run_folder() / "store").exists():
        return
    podman("rm", "--all", "--force", "--volumes", "--time", 0, check=False)
    mounts = [line.split()[1] for line in Path("/proc/mounts").read_text().splitlines()]
    for mount in reversed(mounts):
        if run_folder() in Path(mount).parents:
            execute("umount", "--lazy", mount)


def podman(*args, **more):
    return execute("podman", *args, **more)


def _exists(image):
    return podman("image", "exists", image, check=False).returncode == 0


def _skip_if_refused(*argv):
    done = execute(*argv, check=False)
    if done.returncode and any(refusal in done.stderr.lower() for refusal in REFUSALS):
        pytest.skip(f"this machine allows no containers: {done.stderr.strip()}")
    assert done.returncode == 0, done.stderr


def _tarball(name, *options, release=None):
    tarball, draft = CACHE / f"{name}.tar", CACHE / f"{name}-draft.tar"
    if not tarball.exists() or time.time() - tarball.stat().st_mtime > BASE_MAX_AGE_S:
        CACHE.mkdir(parents=True, exist_ok=True)
        with timed(f"bootstrap the {name} image"):
            # Containers wait for this, so it does not yield.
            execute(ROOT / "packaging/bootstrap", draft, "--dpkgopt=force-unsafe-io", *options,
                    env={"RELEASE": release})
        draft.rename(tarball)
    return tarball


@functools.cache
def base_image():
    """A minimal Debian. The test is skipped where no container can run."""
    if os.geteuid() != 0:
        pytest.skip("the container tests need root")
    _skip_if_refused("unshare", "--mount", "--pid", "--fork", "true")
    _skip_if_refused("podman", "info")
    with alone("base"):
        if not _exists(BASE):
            podman("import", _tarball("base", "--variant=minbase", "--skip=cleanup/apt/lists"),
                   BASE)
    _skip_if_refused("podman", "run", "--rm", "--pull=never", BASE, "/bin/true")
    return BASE


def debian_13_image(packages):
    """Debian 13 with those packages."""
    base_image()
    if "\nID=debian\n" not in Path("/etc/os-release").read_text():
        pytest.skip("Debian 13 is made from the apt sources of a Debian machine")
    image = "localhost/debian-13"
    podman("import", _tarball("debian-13", "--variant=apt", f"--include={packages}",
                              release="trixie"), image)
    return image


def _build(image, what, *args, **more):
    base = base_image()
    # One at a time, so that each finds the layers of the one before.
    with alone("build"), timed(what):
        # Without Docker's format, HEALTHCHECK is dropped.
        heavy("podman", "build", "--pull=never", "--network=host", "--isolation=chroot", "--layers",
              "--format=docker", f"--build-arg=BASE={base}", "--tag", image, *args, **more)


def project_image(target):
    """A target of docker/Dockerfile."""
    image = f"localhost/rfid2mqtt:{target}"
    base_image()
    with alone(f"image-{target}"):
        if not _exists(image):
            _build(image, f"build {image}", "--file", "docker/Dockerfile", "--target", target, ".")
    return image


def image_with(image, packages, *changes):
    """The base with those packages, and further Dockerfile instructions."""
    with Container(base_image(), "sleep", "infinity") as container, timed(f"install {packages}"):
        container.install(packages)
        podman("commit", *(f"--change={change}" for change in changes), container.name, image)
    return image


def share_pty(path):
    """Gives a simulator's pty the group and mode that udev gives a serial adapter."""
    device = os.path.realpath(path)
    os.chown(device, 0, DIALOUT)
    os.chmod(device, 0o660)
    return device


class Container:
    """Runs in the background, on the host's network unless `flags` say otherwise."""

    def __init__(self, image, *command, flags=()):
        self.name = f"test-{uuid.uuid4().hex[:12]}"
        podman("run", "--detach", "--pull=never", "--name", self.name, *flags, image, *command)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        """Removes it. Its log shows under a failure."""
        print(self.log()[-3000:])
        podman("rm", "--force", "--ignore", "--volumes", "--time", 0, self.name)

    def log(self):
        done = podman("logs", self.name, check=False)
        return done.stdout + done.stderr

    def state(self):
        return json.loads(podman("inspect", "--format", "{{json .State}}", self.name).stdout)

    def shell(self, script, **more):
        return podman("exec", "--interactive", "--env=DEBIAN_FRONTEND=noninteractive", self.name,
                      "sh", "-ec", script, **more)

    def install(self, packages):
        return self.shell(f"apt-get install -y --no-install-recommends {packages}")
