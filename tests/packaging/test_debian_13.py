"""A build on Debian 13, whose libserialport takes a port's lock by itself."""

import contextlib
import os
import re
from pathlib import Path

from containers import Container, debian_13_image, podman
from harness import ROOT, wait_for
from harness.audit import Ledger
from steps import timed

PACKAGES = ("gcc libc6-dev cmake ninja-build pkg-config libpaho-mqtt-dev libserialport-dev "
            "libcjson-dev libssl-dev libsqlite3-dev libmicrohttpd-dev")


def descriptors(pid):
    found = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found.append(os.readlink(link))
    return sorted(found)


def test_the_gateway_reads_through_libserialport_and_survives_replugging(rig, subscriber):
    image = debian_13_image(PACKAGES)
    with Container(image, "sleep", "infinity", flags=[f"--volume={ROOT}:/source:ro"]) as builder:
        assert "trixie" in builder.shell("cat /etc/os-release").stdout
        with timed("build on Debian 13"):
            builder.shell("cmake -S /source -B /build -G Ninja -DCMAKE_BUILD_TYPE=None "
                          "-DRFID2MQTT_WERROR=ON; nice -n 15 cmake --build /build; "
                          "gcc -D_GNU_SOURCE -shared -fPIC -o /build/serial_port.so "
                          "/source/tests/shims/serial_port.c")
        podman("commit", builder.name, image)

    sim = rig.simulator("r600", tags=20, paused=True, rate=2000)
    config = rig.gateway({"readers": {"door": sim.reader_config()}}, start=False).config_path
    box = rig.own(Container(
        image, "/build/bin/rfid2mqtt", "run", "-c", config, "--log-level=debug",
        flags=["--env=LD_PRELOAD=/build/serial_port.so", "--volume=/dev/pts:/dev/pts",
               f"--volume={rig.folder}:{rig.folder}"]))

    def read_and_list_descriptors():
        subscriber.wait_state("online", "door")
        goal = len(sim.reads()) + 200
        sim.resume(reads=200)
        sim.wait_reads(goal)
        assert len(Ledger(subscriber).settle(sim.reads())) == goal
        return descriptors(box.state()["Pid"])

    first = read_and_list_descriptors()
    for _ in range(3):
        sim.control("unplug")
        subscriber.wait_state("offline", "door")
        sim.control("replug")
        read_and_list_descriptors()
    # The gateway opens a file for a moment now and then.
    wait_for(lambda: len(descriptors(box.state()["Pid"])) <= len(first),
             lambda: f"no more descriptors than {first}: {descriptors(box.state()['Pid'])}")
    assert [path for path in descriptors(box.state()["Pid"]) if "/pts/" in path] == [
        os.path.realpath(sim.port)]
    assert re.findall(r"opened \S+ with (\w+)", box.log()) == ["libserialport"] * 4
    assert subscriber.result("tag.read", {"epc": min(sim.epcs()), "bank": "tid", "word": 0,
                                          "words": 2}, "door")["data"]
