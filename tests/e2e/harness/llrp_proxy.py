"""A TCP proxy between a host and an LLRP reader that stops at a chosen message."""

import contextlib
import socket
import threading
import time

from .llrp import decode
from .waiting import free_port


def _read_message(stream):
    head = stream.read(10)
    return len(head) == 10 and head + stream.read(int.from_bytes(head[2:6], "big") - 10)


class LlrpProxy:
    """`on_request` is given each of the host's messages, as an Element, before it is passed on. If
    it returns True, that message is the last: the reader's bytes are dropped from then on, the
    host's are kept back, and no new connection is passed on until resume().
    """

    def __init__(self, reader_port, on_request=lambda message: False):
        self.on_request = on_request
        self.requests = []
        self.is_held = False
        self.was_reset = False
        self._address = ("127.0.0.1", int(reader_port.rpartition(":")[2]))
        self._ends = ()
        self._kept = []
        self._lock = threading.Lock()
        self._answer_lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.port = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                host = self._listener.accept()[0]
                if self.is_held:
                    host.close()
                    continue
                self.serve(host)

    def serve(self, host):
        """Connects that socket to the reader."""
        self._ends = host, socket.create_connection(self._address)
        for end in self._ends:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for pump in (self._pass_requests, self._pass_answers):
            threading.Thread(target=pump, args=self._ends, daemon=True).start()

    def _pass_request(self, request, reader):
        with self._lock:
            self.requests.append(decode(request))
            if self.is_held:
                self._kept.append(request)
                return
            self.is_held = bool(self.on_request(self.requests[-1]))
            reader.sendall(request)

    def _pass_requests(self, host, reader):
        try:
            with host.makefile("rb") as stream:
                while request := _read_message(stream):
                    self._pass_request(request, reader)
        except OSError as error:
            self.was_reset |= isinstance(error, ConnectionResetError)
        with contextlib.suppress(OSError):
            reader.shutdown(socket.SHUT_WR)

    def _pass_answers(self, host, reader):
        with host, reader, contextlib.suppress(OSError), reader.makefile("rb") as stream:
            while answer := _read_message(stream):
                with self._answer_lock:
                    if not self.is_held:
                        host.sendall(answer)
            host.shutdown(socket.SHUT_RDWR)

    def send(self, request):
        """To the reader, as if from the host."""
        with self._lock:
            self._ends[1].sendall(request)

    def answer(self, *pieces):
        """To the host, between the reader's messages. A number is a pause in seconds."""
        with self._answer_lock:
            for piece in pieces:
                if isinstance(piece, bytes):
                    self._ends[0].sendall(piece)
                else:
                    time.sleep(piece)

    def cut(self):
        """Ends the connection. The reader still gets what was passed on."""
        with self._lock, contextlib.suppress(OSError):
            self._kept = []
            self._ends[0].shutdown(socket.SHUT_RDWR)

    def resume(self):
        """What was kept back arrives late, if the connection still stands."""
        with self._lock:
            self.is_held = False
            self.on_request = lambda message: False
            with contextlib.suppress(OSError):
                self._ends[1].sendall(b"".join(self._kept))
            self._kept = []

    def stop(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        if self._ends:
            self.cut()
