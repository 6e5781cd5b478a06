"""The simulated M100 by itself. Whole frames are from the manuals, or captured from modules."""

import os
import select

from harness import TIMEOUT_S, wait_for

EPC = "30751FEB705C5904E3D50D70"
TAG = "0E3400" + EPC
MANUAL_TAG = {"epc": EPC, "pc_flags": 0x400, "access_password": "0000FFFF", "user": "12345678",
              "rssi_dbm": -55}
OTHER_EPC = "E28011704000021D35AE4008"
SELECT = "0C 01 00000020 60 00" + EPC
NO_TAG = "FF15"


class Host:
    """The host's end of the pty. It speaks in hex: a command code, then the parameters."""

    def __init__(self, rig, ends="BB7E", **sim):
        self.sim = rig.simulator("m100", **sim)
        self.start, self.end = ends[:2], ends[2:]
        self.fd = os.open(self.sim.port, os.O_RDWR | os.O_NOCTTY)
        rig.own(self)

    def stop(self):
        os.close(self.fd)

    def write(self, frame):
        os.write(self.fd, bytes.fromhex(frame))

    def send(self, command):
        code, *parameters = bytes.fromhex(command)
        body = bytes([0, code, 0, len(parameters), *parameters])
        self.write(f"{self.start}{body.hex()}{sum(body) % 256:02X}{self.end}")

    def _take(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], TIMEOUT_S)[0], "the reader is silent"
            data += os.read(self.fd, size - len(data))
        return data

    def frame(self):
        head = self._take(5)
        return (head + self._take(int.from_bytes(head[3:], "big") + 2)).hex().upper()

    def exchange(self, frame):
        self.write(frame)
        return self.frame()

    def reply(self):
        frame = self.frame()
        return frame[4:6] + frame[10:-4]

    def ask(self, command):
        self.send(command)
        return self.reply()


def test_it_answers_as_the_manuals_and_real_modules_do(rig):
    host = Host(rig, tags=[{**MANUAL_TAG, "kill_password": "0000FFFF"}], noise_db=0)
    for request, reply in [
        ("BB0003000100047E", "BB01030010004D31303020323664426D2056312E30927E"),
        ("BB00080000087E", "BB01080001010B7E"),
        ("BB00B70000B77E", "BB01B700020A28EC7E"),
        ("BB000D00000D7E", "BB010D00021020407E"),
        ("BB00F10000F17E", "BB01F10004030601B0B07E"),
        ("BB00F30000F37E", "BB01F300160013" + "BA" * 20 + "A57E"),
        ("BB001D000102207E", "BB011D000102217E"),
        ("BB00220000227E", f"BB02220011C93400{EPC}3A76EF7E"),
        ("BB003900090000FFFF0300000002457E", f"BB01390013{TAG}12345678B07E"),
        ("BB0049000D0000FFFF0300000002123456786D7E", f"BB01490010{TAG}00A97E"),
        ("BB008200070000FFFF020080097E", f"BB01820010{TAG}00E27E"),
        ("BB00E40000E47E", "BB01FF00011D1E7E"),
        ("BB006500040000FFFF677E", f"BB01650010{TAG}00C57E"),
        ("BB003900090000FFFF0300000002457E", "BB01FF0001090A7E"),
    ]:
        assert host.exchange(request) == reply
    assert [host.ask("A9 01 07"), host.ask("22"), host.ask("AA")] == ["A900", NO_TAG, "AA07"]
    host.sim.control("option", no_free_channel=True)
    assert host.ask("22") == "FF20"


def test_tag_commands_follow_the_select_and_name_the_tag(rig):
    host = Host(rig, tags=[OTHER_EPC, MANUAL_TAG], paused=True)
    assert host.ask(SELECT) == "0C00"
    assert host.ask("0B") == "0B" + SELECT[2:].replace(" ", "")
    assert OTHER_EPC in host.ask("39 00000000 03 0000 0001")
    for command, reply in [
        ("12 02", "1200"),
        ("39 11111111 03 0000 0001", "FF16" + TAG),
        ("39 00000000 03 0100 0001", "FFA3" + TAG),
        ("82 00000000 020080", "FF13" + TAG),
        ("65 0000FFFF", "FFD0" + TAG),
        ("D3 0000FFFF 01 03 0000 01 4000", f"D3{TAG}00"),
        ("D3 0000FFFF 00 03 0000 01", f"D3{TAG}014000"),
        ("49 0000FFFF 03 0004 0001 CAFE", "FFB4" + TAG),
        ("49 0000FFFF 03 0003 0001 CAFE", f"49{TAG}00"),
        ("E0 0000FFFF 0041", f"E0{TAG}0041"),
        ("E3 0000FFFF 01", f"E3{TAG}00"),
        ("E4", "E4690AEC7CD215D8F9"),
        ("E1 0000FFFF 00", f"E1{TAG}00"),
        ("39 00000000 03 0000 0001", "FF09"),
    ]:
        assert host.ask(command) == reply
    host.sim.control("option", manual_reply_codes=True, errors_name_tag=False)
    for command, reply in [
        ("12 02", "0C00"),
        ("E1 0000FFFF 01", f"E2{TAG}00"),
        ("E5 0000FFFF 01 01 4000", f"E6{TAG}00"),
        ("E5 0000FFFF 00 01 0000", f"E5{TAG}4000"),
        ("39 11111111 03 0000 0001", "FF16"),
        ("49 0000FFFF 01 0002 0001 CAFE", f"49{TAG}00"),
        ("39 00000000 03 0000 0001", "FF09"),
    ]:
        assert host.ask(command) == reply


def test_a_stream_hears_only_a_stop_and_runs_out(rig):
    host = Host(rig, tags=[EPC], options={"streaming": True, "select_left_on": True})
    host.send("B7")
    host.send("28")
    assert set(iter(host.reply, "2800")) <= {NO_TAG}
    assert host.ask("22") == NO_TAG
    assert host.ask("12 01") == "1200"
    host.send("27 22 0003")
    assert all(EPC in host.reply() for _ in range(3))
    wait_for(lambda: not host.sim.settings()["streaming"], "the last round to end")
    assert host.ask("B7") == "B70A28"


def test_sleep_loses_the_select_and_a_reboot_everything(rig):
    host = Host(rig, ends="AADD", firmware="V2.3.1", options={"framing": "aa", "asleep": True})
    host.send("B7")
    host.write("BB00B70000B77E")
    assert host.exchange("AA000E0002102040DD") == "AA010E00010010DD"
    defaults = host.sim.settings()
    for command, reply in [
        ("A9 01 03", "FF17"), ("B6 01F4", "B600"), ("B7", "B705DC"), ("07 03", "0700"),
        ("1A 01 04 01", "1A010400"), ("1A 00 04 01", "1A000401"), ("1A 01 04 01", "1A010401"),
        ("1A 02 04 00", "1A020401"), ("12 00", "1200"), ("17", "1700"),
    ]:
        assert host.ask(command) == reply
    host.send("B7")
    assert host.ask("08") == "0803"
    assert host.sim.output(4)
    assert host.sim.settings().items() >= {"select_mode": 1, "power_dbm": 15}.items()
    host.send("11 00C0")
    wait_for(lambda: host.sim.status()["baud"] == 19200, "the new baud rate")
    host.sim.control("reboot")
    wait_for(lambda: host.sim.settings() == defaults, "the defaults")
    assert host.sim.status()["baud"] == 115200 and not host.sim.flash_writes()


def test_with_physics_the_select_must_agree_with_the_query(rig):
    host = Host(rig, tags=[OTHER_EPC, MANUAL_TAG], physics=True, misses=0, fading_db=0)
    read = "39 00000000 03 0000 0001"
    assert [host.ask(SELECT), host.ask("12 02")] == ["0C00", "1200"]
    assert all(EPC in host.ask(read) for _ in range(10))
    assert host.ask("0E 10A0") == "0E00"  # target B, where the select puts the other tag
    assert OTHER_EPC in host.ask(read)
    assert host.ask("0E 1000") == "0E00"  # one slot for the two tags
    assert host.ask("22") == NO_TAG
