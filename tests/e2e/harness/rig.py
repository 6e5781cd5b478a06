"""Owns the parts of one test or benchmark."""

import contextlib
import tempfile
from pathlib import Path

from .broker import Broker
from .gateway import Gateway
from .process import Process
from .scripted import ScriptedReader
from .simulator import Simulator
from .subscriber import Subscriber


class Rig:
    """Each method makes a part in a folder of its own and starts it, unless start=False.

    Leaving the `with` block stops them all, brokers last, and fails if one of our programs ended
    badly. Further keywords go to the part's class.
    """

    def __init__(self, folder=None):
        self._last = contextlib.ExitStack()
        self._first = contextlib.ExitStack()
        self.folder = Path(folder or self._last.enter_context(tempfile.TemporaryDirectory()))
        self._folders = 0
        self._processes = []
        self._broker = None
        self.simulators = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._last:
            self._first.close()

    def new_folder(self, name):
        self._folders += 1
        folder = self.folder / f"{name}{self._folders}"
        folder.mkdir()
        return folder

    def own(self, part):
        """Has any other part's stop() called at the end."""
        self._first.callback(part.stop)
        return part

    def _launch(self, process, start, stack):
        self._processes.append(process)
        stack.callback(process.stop)
        return process.start() if start else process

    def launch(self, process):
        """Starts a Process that was made elsewhere."""
        return self._launch(process, True, self._first)

    def broker(self, config="", start=True, **more):
        """The first one made is the default broker."""
        broker = Broker(self.new_folder("broker"), config, **more)
        self._broker = self._broker or broker
        return self._launch(broker, start, self._last)

    def default_broker(self):
        return self._broker or self.broker()

    def subscriber(self, broker=None, **more):
        return self.own(Subscriber((broker or self.default_broker()).port, **more))

    def simulator(self, driver="r600", start=True, **more):
        self.simulators.append(Simulator(self.new_folder("sim"), driver, **more))
        return self._launch(self.simulators[-1], start, self._last)

    def scripted(self, *scripts):
        reader = ScriptedReader(*scripts)
        self._last.callback(reader.stop)
        return reader

    def gateway(self, config, broker=None, start=True, **more):
        """It uses the default broker unless `broker` or its configuration names another."""
        url = None if "url" in config.get("mqtt", {}) else (broker or self.default_broker()).url
        gateway = Gateway(self.new_folder("gateway"), config, url, **more)
        return self._launch(gateway, start, self._first)

    def process(self, argv, start=True, **more):
        """Any other program that must run until the end and then exit with 0 on SIGTERM."""
        log_path = self.new_folder("process") / "output.log"
        return self._launch(Process(argv, log_path, **more), start, self._first)

    def log_tails(self):
        """Pairs of a log's name and its last lines."""
        return [(str(process.log_path), "\n".join(process.log(all_runs=True).splitlines()[-40:]))
                for process in self._processes if process.log(all_runs=True)]
