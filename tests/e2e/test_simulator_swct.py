"""The simulated SW/CT reader by itself. Whole frames are the manual's examples."""

import os
import select

from harness import TIMEOUT_S, wait_for

EPC = "E2801191A5030060ACB87676"
RECORD = f"0F0101{EPC}3C"
SERIAL = "C3DD938E170123"


class Host:
    """The host's end of the pty. It speaks in hex: a command code, a reply's status, the data."""

    def __init__(self, rig, **sim):
        self.sim = rig.simulator("swct", **{"tags": [{"epc": EPC, "rssi_dbm": -70}], "noise_db": 0,
                                            **sim})
        self.fd = os.open(self.sim.port, os.O_RDWR | os.O_NOCTTY)
        rig.own(self)

    def stop(self):
        os.close(self.fd)

    def send(self, command, address=0xFF):
        body = bytes.fromhex(command)
        frame = b"SW" + bytes([0, len(body) + 2, address]) + body
        os.write(self.fd, frame + bytes([-sum(frame) % 256]))

    def _take(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], TIMEOUT_S)[0], "the reader is silent"
            data += os.read(self.fd, size - len(data))
        return data

    def frame(self):
        head = self._take(4)
        length = int.from_bytes(head[2:], "big")
        frame = head + self._take(length)
        assert head[:2] == b"CT" and length <= 1024 and sum(frame) % 256 == 0
        return frame.hex().upper()

    def reply(self, code):
        """The next frame with that command code."""
        return next(frame[10:-2] for frame in iter(self.frame, None) if frame[10:12] == code)

    def ask(self, command):
        self.send(command)
        return self.reply(command[:2])


def test_it_answers_as_the_manual_does(rig):
    host = Host(rig)
    for request, reply in [
        ("53570003FF1044", f"4354000D0010011411{SERIAL}2A"),
        ("53570005FF24051A0F", "4354000400240140"),
        ("53570005FF3F318062", "43540004003F0125"),
        ("53570003FF2232", "4354000400220142"),
    ]:
        os.write(host.fd, bytes.fromhex(request))
        assert host.frame() == reply
    for command, reply in [
        ("01", "01010001" + RECORD), ("02 01 02 06 00000000", "0201" + EPC),
        ("03 03 00 01 00000000 CAFE", "0301"), ("02 03 00 01 00000000", "0201CAFE"),
        ("02 03 00 01 11111111", "0200"), ("23 05", "2301051A"), ("24 05 1F", "2400"),
        ("3F 4E00", "3F01"), ("3E", "3E014E00"), ("E0", "E001"), ("E1", "E1010001"),
        ("85", "8501"), ("77", "7700"),
    ]:
        assert host.ask(command) == reply
    assert host.ask("21" + host.ask("20")[4:]) == "2101"
    assert host.sim.output(1)
    assert host.sim.settings().items() >= {
        "region": "etsi", "frequency_min_khz": 865100, "frequency_max_khz": 867900}.items()
    assert host.sim.flash_writes() == ["power", "band", "defaults", "band", "settings"]

    host.sim.pause()
    host.send("10", address=1)
    host.send("01", address=0)
    assert host.frame() == "4354000400010064"


def test_more_tags_than_a_reply_holds_come_in_the_next(rig):
    host = Host(rig, tags=100, rate=100000)
    replies = host.ask("01") + host.ask("01")
    assert all(epc in replies for epc in host.sim.epcs())


def test_it_pushes_to_its_interface_until_stopped_and_again_after_a_reboot(rig):
    host = Host(rig, options={"streaming": True, "other_interface": True, "heartbeat_ms": 20})
    assert host.frame()[10:12] == "FF"
    assert host.ask("23 01") == "23010102" and not host.sim.reads()
    assert host.ask("24 01 01") == "2401"
    pushed = host.reply("45")
    assert pushed == f"4501{SERIAL}{pushed[18:20]}" + RECORD * int(pushed[18:20], 16)

    assert host.ask("40") == "4001"
    assert not host.sim.status()["reading"]
    assert host.ask("01") == "0100"
    assert host.ask("41") == "4101" and host.reply("45")
    assert host.ask("40") == "4001"
    host.sim.control("reboot")
    wait_for(lambda: host.sim.settings()["pushing"], "the reader to boot")
    assert host.reply("45") and host.sim.flash_writes() == ["interface"]


def test_a_trigger_pushes_a_filtered_tag_once(rig):
    host = Host(rig, physics=True, misses=0, fading_db=0)
    assert [host.ask("24 04 FF"), host.ask("24 02 02")] == ["2401", "2401"]
    assert not host.sim.settings()["pushing"]
    host.sim.set_input(1, True)
    assert EPC in host.reply("45")
    other = host.sim.add()["epc"]
    assert other in host.reply("45")
    assert [read["epc"] for read in host.sim.reads()] == [EPC, other]
