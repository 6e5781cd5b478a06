"""A reader on a pty that knows no protocol: it answers given bytes with given bytes."""

import os
import select
import termios
import threading
import time

from .process import call
from .waiting import wait_for


def as_bytes(data):
    return bytes.fromhex(data) if isinstance(data, str) else bytes(data or b"")


class ScriptedReader:
    """A script is a dict or a list of pairs, request to reply, in hex or as bytes.

    An empty reply is silence. A list of replies, or a request that is listed again, answers in
    turn, and the last reply repeats. A later script replaces what an earlier one says to the same
    request, so a driver's identification can come first: ScriptedReader(HELLO, {request: reply}).

    The pty starts as a new serial port does, with XON/XOFF and line editing on.
    """

    def __init__(self, *scripts):
        self.received = b""
        self.requests = []  # those of the script that came, in order
        self.byte_gap_s = 0  # when set, bytes go out one at a time
        self._replies = {}
        self._skipped = b""
        self._pending = b""
        self._lock = threading.RLock()
        for script in scripts:
            self.answer(script)
        self._master, self._slave = os.openpty()
        self.port = os.ttyname(self._slave)
        modes = termios.tcgetattr(self._slave)
        modes[3] &= ~termios.ECHO
        termios.tcsetattr(self._slave, termios.TCSANOW, modes)
        os.set_blocking(self._master, False)
        self._stop_read, self._stop_write = os.pipe()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def answer(self, script):
        """Adds a script."""
        replies = {}
        for request, reply in script.items() if isinstance(script, dict) else script:
            turns = reply if isinstance(reply, list) else [reply]
            replies.setdefault(as_bytes(request), []).extend(map(as_bytes, turns))
        with self._lock:
            self._replies.update(replies)

    @property
    def unexpected(self):
        """The bytes received that were part of no request of the script."""
        self._receive()
        return self._skipped + self._pending

    def got(self, request):
        """How often a request of the script has come."""
        self._receive()
        return self.requests.count(as_bytes(request))

    def wait_request(self, request, count=1):
        wait_for(lambda: self.got(request) >= count,
                 lambda: f"{as_bytes(request).hex()}; got {self.received[-200:].hex()}")

    def send(self, data):
        """Sends bytes that nobody asked for."""
        data = as_bytes(data)
        with self._lock:
            while data:
                assert select.select([], [self._master], [], 30)[1], "nobody reads the port"
                data = data[os.write(self._master, data[:1] if self.byte_gap_s else data):]
                time.sleep(self.byte_gap_s)

    def call(self, driver, op, /, *words, **args):
        """`rfid2mqtt call` straight to this reader; see process.call()."""
        reply = call(self.port, driver, op, *words, **args)
        self._receive()
        return reply

    def stop(self):
        if self._thread.is_alive():
            os.write(self._stop_write, b".")
            self._thread.join()
            for fd in (self._master, self._slave, self._stop_read, self._stop_write):
                os.close(fd)
            self._master = None

    def _serve(self):
        while self._stop_read not in select.select([self._master, self._stop_read], [], [])[0]:
            self._receive()

    def _receive(self):
        with self._lock:
            try:
                data = b"" if self._master is None else os.read(self._master, 65536)
            except BlockingIOError:
                return
            self.received += data
            self._pending += data
            while self._answer_next():
                pass

    def _answer_next(self):
        found = [(self._pending.find(request), -len(request), request)
                 for request in self._replies if request in self._pending]
        if not found:
            return False
        request = min(found)[2]
        skipped, _, self._pending = self._pending.partition(request)
        self._skipped += skipped
        self.requests.append(request)
        turns = self._replies[request]
        self.send(turns.pop(0) if len(turns) > 1 else turns[0])
        return True
