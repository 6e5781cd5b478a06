"""What is said of a port that sends something other than the expected frames."""

import random
import socket
import threading

import pytest

from harness import chafon, holds_for, r600, run, wait_for
from harness.site import READER


class Talker:
    """Calls `send` every 20 ms."""

    def __init__(self, send):
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._talk, args=[send], daemon=True)
        self._thread.start()

    def _talk(self, send):
        while not self._stopped.wait(0.02):
            send()

    def stop(self):
        self._stopped.set()
        self._thread.join()


def talking_pty(rig, piece):
    """Sends what `piece` returns, from the first probe on."""
    reader = rig.scripted()
    rig.own(Talker(lambda: reader.received and reader.send(piece())))
    return reader.port


def greeting_server(rig, greeting):
    """The port of a server that sends each client those bytes, and then nothing."""
    server = socket.create_server(("127.0.0.1", 0))
    server.setblocking(False)
    clients = []

    def greet():
        try:
            clients.append(server.accept()[0])
            clients[-1].sendall(greeting)
        except OSError:
            pass

    rig.own(Talker(greet))
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


TAG_FRAMES = {
    "m100": "BB 02 22 0011 D6 3400 E28011704000021D35AE4008 D444 C4 7E",
    "mercury": "FF 00 22 0400 84E0",
    "chafon_cf": "CF 00 0001 01 12 421D",
    "swct": "4354 001C 01 45 01 C3832508013E2A 01 0F 01 01 E2801191A5030060ACB87676 82 3A",
}


@pytest.mark.parametrize("driver", TAG_FRAMES)
def test_another_drivers_frames_are_named(rig, driver):
    frame = bytes.fromhex(TAG_FRAMES[driver])
    said = run("detect", "--driver", "r600", greeting_server(rig, frame), status=1).stderr
    assert f"frames of the driver {driver}" in said and f"{len(frame)} bytes came" in said
    assert frame[:7].hex(" ").upper() in said and "wiring" not in said


@pytest.mark.parametrize("greeting, advice", [
    ("043F 00000020 00000001 00F6 0016 0080 000C 0005F1A2B3C4D5E6 0100 0006 0000",
     "they are frames of the driver llrp"),
    ("FF FB 01 FF FB 03 FF FD 2C", "speaks telnet; write rfc2217://127.0.0.1:")])
def test_a_greeting_says_what_to_write_instead(rig, greeting, advice):
    port = greeting_server(rig, bytes.fromhex(greeting))
    assert advice in run("detect", "--driver", "r600", port, status=1).stderr


def test_text_is_shown_and_ends_the_search_early(rig):
    trace = rig.folder / "trace"
    port = talking_pty(rig, lambda: b"ST,GS,+0012.50kg\r\n")
    said = run("detect", port, "--trace", trace, status=1).stderr
    assert "ASCII text" in said and '"ST,GS,+0012.50kg<0D><0A>' in said
    lines = trace.read_text()
    assert " < 53 54 2C" in lines and 0 < lines.count(" > ") < 20


def test_noise_at_every_rate_is_put_down_to_the_line(rig):
    seeded = random.Random(1)
    said = run("detect", talking_pty(rig, lambda: seeded.randbytes(60)), status=1).stderr
    assert "bytes came" in said and "baud rate or parity is wrong" in said


def test_a_wrong_baud_rate_is_said_once(rig, subscriber):
    sim = rig.simulator("d840", options={"streaming": True}, rate=50)
    gateway = rig.gateway({"readers": {READER: sim.reader_config(baud=9600)}})
    error = subscriber.wait_state("offline", READER)["error"]
    assert "bytes came" in error and "baud rate is probably wrong" in error
    holds_for(lambda: subscriber.status(READER)["error"] == error, 2, "the same message")
    assert gateway.log().count("bytes came") == 1 and not subscriber.tags()


def test_echoes_are_not_talk(rig):
    probe = r600.frame("72", address=0xFF)
    done = run("read", rig.scripted({probe: probe}).port, "-d", "r600", "-b", 115200, status=1)
    assert "echoes" in done.stderr and "power and wiring" in done.stderr
    assert "trying again" not in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("port, advice", [("127.0.0.1:4001", "tcp://127.0.0.1:4001"),
                                          ("localhost:4001", "tcp://localhost:4001"),
                                          ("127.0.0.1", "tcp://127.0.0.1:PORT")])
def test_a_network_address_needs_its_scheme(port, advice):
    for command in ("detect", "read"):
        assert advice in run(command, port, status=1).stderr


def test_an_unknown_layout_is_a_frame_and_is_logged_once(rig, subscriber):
    unknown = "01 01 0C 304DB75F"  # a record that is shorter than it says
    reader = rig.scripted(chafon.hello("uhfreader18"),
                          chafon.script({"01": f"{unknown}|{unknown}"}))
    gateway = rig.gateway({"gateway": {"health_s": 1},
                           "readers": {READER: {"driver": "uhfreader18", "port": reader.port}}})
    health = subscriber.wait_payload(
        "rfid/+/health",
        lambda health: "error" in health["readers"].get(READER, {}))
    door = health["readers"][READER]
    assert (door["state"], door["reconnects"], door["junk_bytes"]) == ("online", 0, 0)
    assert door["frames"] > door["unknown_frames"] >= 2
    assert "layout" in door["error"] and not subscriber.tags()
    assert gateway.log().count(chafon.frame("01" + unknown).hex().upper()) == 1


def test_it_is_not_shown_where_it_may_hold_a_password(rig, subscriber):
    sim = rig.simulator("rf1y", tags=[])
    read = {"bank": "user", "word": 0, "words": 2, "password": "DEADBEEF"}
    gateway = rig.gateway({"readers": {READER: sim.reader_config(inventory={"read": read})}})
    subscriber.wait_state("online", READER)

    def is_logged():
        sim.control("send", hex="BBDD04A100DEADBEEF870D")
        return "may hold a secret" in gateway.log()

    wait_for(is_logged, "the log line")
    assert "DEADBEEF" not in gateway.log()
