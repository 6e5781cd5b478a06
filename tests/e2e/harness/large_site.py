"""As many simulated readers as one gateway takes, over TCP."""

import collections

from .simulator import Simulator

MAX_READERS = 1024
# Each takes two descriptors, and a simulator may have only 1,024.
READERS_PER_SIMULATOR = 256


class _ManyPorts(Simulator):
    """The system chooses its ports, since free_port() cannot hold this many."""

    def __init__(self, folder, count, **flags):
        super().__init__(folder, "r600", tcp=True, log=False, **flags)
        self.argv[self.argv.index("--tcp") + 1] = "0"
        self.argv += ["--tcp", "0"] * (count - 1)

    def _answer(self):
        answer = super()._answer()
        self.ports = answer.get("ports", self.ports)
        return answer


class LargeSite:
    """`readers` is the block for the gateway. Keywords go to the simulators."""

    def __init__(self, rig, **flags):
        self.sims = [rig.launch(_ManyPorts(rig.new_folder("sim"), READERS_PER_SIMULATOR,
                                           seed=seed + 1, **flags))
                     for seed in range(MAX_READERS // READERS_PER_SIMULATOR)]
        self.readers = {}
        self.epcs = {}
        for sim in self.sims:
            for index, port in enumerate(sim.ports):
                name = f"r{len(self.readers)}"
                self.readers[name] = sim.reader_config(port=port)
                self.epcs[name] = sim.epcs(reader=index)

    def resume(self, reads):
        """Each reader makes so many reads."""
        for sim in self.sims:
            sim.resume(reads=reads)

    def reads(self):
        return sum(sim.control("totals")["reads"] for sim in self.sims)


def reports_by_reader(subscriber, stream):
    """The EPC of each `seq` of that stream, by the reader in the topic."""
    reports = collections.defaultdict(dict)
    for message in subscriber.messages("rfid/gw/+/tags"):
        if message.json["stream"] == stream:
            reports[message.topic.split("/")[2]].update(
                (tag["seq"], tag["epc"]) for tag in message.json["tags"])
    return reports
