"""Debian's ser2net, as a real serial server in front of a simulated reader's pty."""

import shutil

import pytest

from .process import Process
from .waiting import free_port, wait_listening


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


def serve(rig, sim, protocol, baud):
    """`protocol` is "telnet(rfc2217),", "telnet," or "" for raw TCP. Returns HOST:PORT."""
    server = rig.launch(Ser2net(rig.new_folder("ser2net"), sim.port,
                                protocol + "tcp,127.0.0.1,{port}", baud))
    wait_listening(server.port, lambda: f"ser2net to listen: {server.log()}")
    return f"127.0.0.1:{server.port}"


def dial(rig, sim, port, baud):
    """It dials only once."""
    wait_listening(port)
    rig.launch(Ser2net(rig.new_folder("ser2net"), sim.port,
                       f"conacc,tcp,127.0.0.1,{port}", baud))
