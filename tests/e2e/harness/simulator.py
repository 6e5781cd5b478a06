"""`rfid2mqtt-sim`, with its control channel and its log. docs/simulator.md lists both."""

import json
import select
import threading

from .process import Process, assignments, call, program
from .waiting import TIMEOUT_S, free_port, wait_for


def _flags(values):
    words = []
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, (list, tuple)) else [value]:
            if item is not None and item is not False:
                words += [flag] if item is True else [flag, item]
    return words


class Simulator(Process):
    """One simulator, on `ports` ptys or TCP ports. With `dial`, a port number, each of them dials
    that port of 127.0.0.1 instead.

    `tags` is a count, or a list of EPCs or of dicts (epc, tid, user, access_password,
    kill_password, protocol, antennas, rssi_dbm, present, count, reader). `options` are the model's,
    and `faults` are as fault() takes them. Other keywords are flags: seed=2, rate=100, reads=500,
    paused=True, baud=38400, address=[1, 2], antennas=8, firmware="1.9", epc_bytes="mixed".
    """

    def __init__(self, folder, driver, tcp=False, ports=1, tags=None, options=None, faults=None,
                 log=True, dial=None, **flags):
        self.driver = driver
        self.journal_path = folder / "journal.jsonl"
        self._journal = []
        self._journal_offset = 0
        self._lock = threading.Lock()
        if driver == "llrp":
            tcp = True
            flags.setdefault("log_sent", log)
        self.logs_both_ways = bool(flags.get("log_sent"))
        if dial:
            flags["dial"] = [f"127.0.0.1:{dial}"] * ports
            self.ports = [f"listen://127.0.0.1:{dial}"] * ports
        elif tcp:
            flags["tcp"] = [free_port() for _ in range(ports)]
            self.ports = [f"tcp://127.0.0.1:{port}" for port in flags["tcp"]]
        else:
            self.ports = flags["pty"] = [str(folder / f"tty{index}") for index in range(ports)]
        self.port = self.ports[0]
        if isinstance(tags, (list, tuple)):
            lines = [" ".join(assignments(tag if isinstance(tag, dict) else {"epc": tag}))
                     for tag in tags]
            flags["tags_file"] = folder / "tags.txt"
            flags["tags_file"].write_text("".join(line + "\n" for line in lines))
        else:
            flags["tags"] = tags
        flags.update(option=assignments(options or {}), fault=assignments(faults or {}),
                     log=self.journal_path if log else None)
        super().__init__([program("rfid2mqtt-sim"), "--driver", driver, *_flags(flags)],
                         folder / "simulator.log", pipes=True)

    def start(self):
        """Returns once the ports exist."""
        self._journal, self._journal_offset = [], 0
        super().start()
        self._answer()
        return self

    def _answer(self):
        waiting = select.poll()
        waiting.register(self.popen.stdout, select.POLLIN)
        line = self.popen.stdout.readline() if waiting.poll(TIMEOUT_S * 1000) else b""
        assert line, f"the simulator does not answer:\n{self.log()}"
        return json.loads(line)

    def control(self, command, /, **args):
        """One line of the control channel. reader=INDEX picks one reader; without it a change is
        for all of them, and an answer is the first one's."""
        with self._lock:
            self.popen.stdin.write(" ".join([command, *assignments(args)]).encode() + b"\n")
            self.popen.stdin.flush()
            answer = self._answer()
        assert answer.pop("ok"), answer
        return answer

    def reader_config(self, **more):
        """A block for the gateway's `readers`."""
        return {"driver": self.driver, "port": self.port, **more}

    def call(self, op, /, *words, **args):
        """`rfid2mqtt call` straight to this reader; see process.call()."""
        return call(self.port, self.driver, op, *words, **args)

    def result(self, op, /, *words, **args):
        """The result of a call() that must succeed."""
        reply = self.call(op, *words, **args)
        assert reply["ok"], reply
        return reply["result"]

    def tags(self, **which):
        """The tags with their memory and locks; all, or those with that epc, tid or index."""
        return self.control("tags", **which)["tags"]

    def epcs(self, protocol="gen2", **which):
        """The EPCs (or UIDs) of the living tags in the field."""
        return {tag["epc"] for tag in self.tags(**which)
                if tag["present"] and not tag["killed"] and tag["protocol"] == protocol}

    def add(self, **tag):
        return self.control("add", **tag)["tags"][0]

    def move(self, **args):
        """Gives all tags, or those picked by epc, tid, or index and count, a new `present`,
        `antennas` or `rssi_dbm` (one, or one for each of `antennas`)."""
        self.control("move", **args)

    def status(self, **which):
        """address, baud, connected, reading, inputs, outputs, reads, flash_writes, settings"""
        return self.control("status", **which)

    def settings(self, **which):
        return self.status(**which)["settings"]

    def output(self, pin, **which):
        """Whether an output pin is high."""
        return pin in self.status(**which)["outputs"]

    def set_input(self, pin, high, **which):
        self.control("input", pin=pin, level="high" if high else "low", **which)

    def pause(self, **which):
        """Inventory finds nothing until resume()."""
        self.control("pause", **which)

    def resume(self, **args):
        """reads=N pauses again after N reads."""
        self.control("resume", **args)

    def fault(self, **faults):
        """Lasting: split, echo, silent, late_ms, corrupt_every, junk_every. Once, at a command code
        in hex, after `skip` of them: lose_request, lose_reply, late_reply, reboot_on."""
        self.control("fault", **faults)

    def journal(self, type=None, reader=None):
        """The log's entries so far."""
        if self.running():
            self.control("totals")  # the log is written out before each answer
        with open(self.journal_path, "rb") as log:
            log.seek(self._journal_offset)
            whole = log.read().rpartition(b"\n")[0]
        if whole:
            self._journal_offset += len(whole) + 1
            self._journal += json.loads(b"[" + whole.replace(b"\n", b",") + b"]")
        return [entry for entry in self._journal
                if type in (None, entry["type"]) and reader in (None, entry.get("reader"))]

    def reads(self, reader=None):
        """The reads sent whole to a host: time_us, epc, antenna, rssi_dbm, count."""
        return [read for read in self.journal("read", reader) if not read.get("lost")]

    def requests(self, code=None, reader=None):
        """The requests received: time_us, code, data, hex."""
        return [request for request in self.journal("request", reader)
                if code in (None, request["code"])]

    def sent(self, reader=None):
        """The frames sent whole to a host: time_us, hex. Only llrp logs them without log_sent."""
        return self.journal("sent", reader)

    def flash_writes(self, reader=None):
        return [write["what"] for write in self.journal("flash", reader)]

    def wait_reads(self, count, timeout=TIMEOUT_S):
        """Waits until the readers together have sent that many reads."""
        wait_for(lambda: self.control("totals")["reads"] >= count,
                 lambda: f"{count} reads; {self.control('totals')}", timeout)
