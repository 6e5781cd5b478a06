"""Waiting for conditions, and ports that no other test has."""

import collections
import os
import random
import socket
import time

TIMEOUT_S = int(os.environ.get("RFID2MQTT_TEST_TIMEOUT_S", 30))

# Below the kernel's ephemeral range, so that no outgoing connection takes a port meanwhile.
_PORTS = range(12000, 32000)
_claims = collections.deque()
_CLAIMS_KEPT = 200


def wait_for(condition, what=None, timeout=TIMEOUT_S):
    """Returns the condition's first true result. `what` is text, or a function that gives it."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        late = time.monotonic() > deadline
        result = condition()
        if result:
            return result
        if late:
            described = what() if callable(what) else what or "a condition"
            raise AssertionError(f"waited {timeout} s for {described}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)


def holds_for(condition, seconds, what="the condition"):
    """Fails if the condition is false at any look within that time."""
    deadline = time.monotonic() + seconds
    while True:
        assert condition(), f"{what} did not hold"
        if time.monotonic() > deadline:
            return
        time.sleep(0.02)


def free_port():
    """A free loopback port. An abstract socket of its name keeps parallel tests off it."""
    while True:
        port = random.SystemRandom().choice(_PORTS)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0rfid2mqtt-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > _CLAIMS_KEPT:
            _claims.popleft().close()
        return port


def wait_listening(port, what="the port to open"):
    """Until a program listens on that port of 127.0.0.1. Nothing connects to it."""
    def listens():
        with open("/proc/net/tcp") as table:
            return any(line.split()[1:4:2] == [f"0100007F:{port:04X}", "0A"] for line in table)

    wait_for(listens, what)
