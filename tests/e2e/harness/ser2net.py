"""Debian's ser2net, as a real serial server in front of a simulated reader's pty."""

import shutil

import pytest

from .process import Process
from .waiting import free_port, wait_for


class Ser2net(Process):
    """`accepter` is ser2net's, with {port} for a free port. The line starts at `baud`."""

    def __init__(self, folder, pty, accepter, baud):
        if not shutil.which("ser2net"):
            pytest.skip("ser2net is missing")
        self.port = free_port()
        config = folder / "ser2net.yaml"
        config.write_text(f"connection: &reader\n"
                          f"  accepter: {accepter.format(port=self.port)}\n"
                          f"  connector: serialdev,{pty},{baud}n81,local\n"
                          f"  options: {{kickolduser: true}}\n")
        super().__init__(["ser2net", "-d", "-u", "-c", config, "-P", folder / "pid"],
                         folder / "ser2net.log")

    def stop(self):
        """Its exit status is not ours to judge."""
        if self.running():
            self.kill()

    def is_listening(self):
        """Found without connecting, which would make it open the line."""
        with open("/proc/net/tcp") as table:
            return any(line.split()[1:4:2] == [f"0100007F:{self.port:04X}", "0A"] for line in table)


def serve(rig, sim, protocol, baud):
    """`protocol` is "telnet(rfc2217),", "telnet," or "" for raw TCP. Returns HOST:PORT."""
    server = rig.launch(Ser2net(rig.new_folder("ser2net"), sim.port,
                                protocol + "tcp,127.0.0.1,{port}", baud))
    wait_for(server.is_listening, lambda: f"ser2net to listen: {server.log()}")
    return f"127.0.0.1:{server.port}"


def dial(rig, sim, port, baud):
    rig.launch(Ser2net(rig.new_folder("ser2net"), sim.port,
                       f"conacc(retry-time=200),tcp,127.0.0.1,{port}", baud))
