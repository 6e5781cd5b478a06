"""A private Mosquitto on loopback."""

import getpass
import os
import shutil
import signal

from .process import Process
from .waiting import free_port, wait_for


class Broker(Process):
    """`config` is added after a plain listener on `port`, so it may set that listener's options
    or open further listeners. With `persistence`, sessions and retained messages outlive stop().
    """

    def __init__(self, folder, config="", port=None, anonymous=True, persistence=False):
        self.folder = folder
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = config
        self._base = [
            f"user {getpass.getuser()}",
            f"allow_anonymous {str(anonymous).lower()}",
            f"persistence {str(persistence).lower()}",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            "log_dest stderr",
            f"listener {self.port} 127.0.0.1",
        ]
        mosquitto = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        assert mosquitto, "mosquitto is not installed"
        super().__init__([mosquitto, "-c", folder / "mosquitto.conf"], folder / "mosquitto.log")

    def start(self):
        """Starts it with the present `config`, and returns once it listens."""
        (self.folder / "mosquitto.conf").write_text("\n".join([*self._base, self.config, ""]))
        super().start()
        wait_for(lambda: " running" in self.log() or not self.running(), "Mosquitto to start")
        assert self.running(), f"Mosquitto did not start:\n{self.log()}"
        return self

    def stop(self):
        """How Mosquitto ends is not under test: just after its start, SIGTERM kills it."""
        if self.running():
            self.signal(signal.SIGTERM)
            self.signal(signal.SIGCONT)
            self.wait()
