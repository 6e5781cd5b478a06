"""Runs the real programs against a real Mosquitto, for tests and for benchmarks.

    def test_tags_arrive(rig, subscriber):
        sim = rig.simulator("r600", tags=5)
        rig.gateway({"readers": {"door": sim.reader_config()}})
        subscriber.wait_epcs(sim.epcs())
        assert subscriber.command("reader.info", reader="door")["ok"]

Only conftest.py needs pytest. A script puts tests/e2e on sys.path and says `with Rig() as rig:`.
"""

from .broker import Broker
from .gateway import GATEWAY_ID, Gateway
from .process import BUILD, ROOT, Process, call, json_lines, preload, program, run
from .rig import Rig
from .scripted import ScriptedReader
from .simulator import Simulator
from .subscriber import Subscriber
from .waiting import TIMEOUT_S, free_port, holds_for, wait_for

__all__ = [
    "BUILD", "GATEWAY_ID", "ROOT", "TIMEOUT_S", "Broker", "Gateway", "Process", "Rig",
    "ScriptedReader", "Simulator", "Subscriber", "call", "free_port", "holds_for", "json_lines",
    "preload", "program", "run", "wait_for",
]
