"""The models uhfreader188 and chafon_cf, spoken to in their frames with no gateway in between."""

import socket

from harness import TIMEOUT_S, chafon, wait_for
from harness.frames import crc_mcrf4xx

EPC = "E280691500004020ED9648B3"
OTHER_EPC = "E28069950000400A8F398133"
TID = "E28011002000123456780001"

# Captured from readers, as is EPC's report.
REPORT = bytes.fromhex("CF0000011200FD8A01000CE280691500004020ED9648B35057")
OVER = bytes.fromhex("CF0000010112421D")
STOPPED = bytes.fromhex("CF00000201009EEA")
POWER_SET = bytes.fromhex("CF000053010047D5")
SETTINGS_SET = bytes.fromhex("CF0000710100F156")
SETTINGS = bytes.fromhex("CF0000721A00 00000180040001010386 02EE01F431 21010400000C00030105 2C68")

STOP = bytes.fromhex("CFFF000200E761")
READ_FOR_EVER = bytes.fromhex("CFFF0001050000000000F5B5")


class Host:
    def __init__(self, sim):
        self.socket = socket.create_connection(("127.0.0.1", int(sim.port.rpartition(":")[2])),
                                               TIMEOUT_S)
        self.input = self.socket.makefile("rb")

    def stop(self):
        self.input.close()
        self.socket.close()


class Host188(Host):
    def ask(self, body):
        self.socket.sendall(chafon.frame(body))
        length = self.input.read(1)
        return length + self.input.read(length[0])


def cf_frame(code, data="", address=0xFF):
    body = bytes.fromhex(data)
    framed = bytes([0xCF, address, *code.to_bytes(2, "big"), len(body)]) + body
    return framed + crc_mcrf4xx(framed).to_bytes(2, "big")


def settings(address="00", mode="00", band="01 0386 02EE 01F4 32", area="01", session="00",
             filter_s="00", interface="80"):
    return (f"{address} 00 {mode} {interface} 04 00 01 {band} 1E {area} 04 {session} 00 0C "
            f"{filter_s} 03 01 05")


class HostCf(Host):
    def frame(self):
        head = self.input.read(5)
        return head + self.input.read(head[4] + 2)

    def exchange(self, request):
        """The reply, past any frames of an inventory."""
        self.socket.sendall(request)
        while (reply := self.frame())[2:4] != request[2:4]:
            pass
        return reply

    def ask(self, code, data=""):
        """The reply's status and data, in hex."""
        reply = self.exchange(cf_frame(code, data))
        assert reply == cf_frame(code, reply[5:-2].hex(), reply[1])
        return reply[5:-2].hex().upper()

    def inventory(self, amount="01 00000001"):
        """The ids that it reports."""
        self.socket.sendall(cf_frame(0x01, amount))
        return [frame[11:-2].hex().upper() for frame in iter(self.frame, OVER)]


def packed(text):
    return text.replace(" ", "")


def test_uhfreader188_takes_q_and_session_and_reports_rssi(rig):
    sim = rig.simulator("uhfreader188", tcp=True, tags=[{"epc": EPC, "rssi_dbm": -60}],
                        physics=True, misses=0, fading_db=0)
    host = rig.own(Host188(sim))
    tag = f"01 01 01 0C {EPC} 45"
    for request, reply in [
        ("01", "01 FD"),
        ("01 04 00 00 80 0A", "01 FD"),
        ("01 04 04", "01 FF"),
        ("01 04 00", tag),
        ("01 04 00", tag),
        ("01 03 02", tag),
        ("01 03 02", "01 FB"),  # in session 2 it stays at B
        ("2F 22", "2F FF"),
        ("2F 21", "2F 00"),
        ("25 0A", "25 00"),
        ("21", "21 00 0646 0D 02 31 80 21 0A 0000"),  # as an owner published it
    ]:
        assert host.ask(request) == chafon.frame(reply), request
    assert (sim.settings()["q"], sim.settings()["session"]) == (3, 2)


def test_chafon_cf_keeps_settings_in_flash_and_the_query_in_ram(rig):
    sim = rig.simulator("chafon_cf", tcp=True, paused=True, options={"greeting": True})
    host = rig.own(HostCf(sim))
    assert host.input.read(2) == b"\0\0"
    identity = host.exchange(bytes.fromhex("CFFF0070002415"))
    assert identity[4:6] == b"\x99\0"
    sim.control("option", long_identity=True)
    assert host.exchange(cf_frame(0x70))[4] == 0xAC
    assert host.ask(0x72) == packed("00" + settings())
    assert host.exchange(cf_frame(0x71, SETTINGS[6:-2].hex())) == SETTINGS_SET
    assert host.exchange(bytes.fromhex("CFFF00720017A5")) == SETTINGS

    assert host.ask(0x71, settings(band="03 0386 02EE 01F4 32")) == "01"
    assert host.ask(0x71, settings(area="04")) == "01"
    assert host.ask(0x53, "22 00") == "01"
    europe = settings(address="07", band="03 0361 0064 00C8 0F")
    assert host.exchange(cf_frame(0x71, europe)) == SETTINGS_SET  # from the old address
    assert host.exchange(cf_frame(0x53, "14 00", 7)) == cf_frame(0x53, "00", 7)
    assert host.ask(0x64, "01 01 7F000001 1388 02") == "00"
    assert host.ask(0x64, "02") == packed("00 02 01 7F000001 1388 02")
    assert host.ask(0x12, "00 03 02 01") == "00"
    assert host.ask(0x13, "00") == packed("00 00 03 02 01")
    assert sim.flash_writes() == ["settings", "settings", "power", "dial_out"]

    assert host.ask(0x78, "02 00") == "00"
    assert sim.status()["outputs"] == [2]
    sim.control("reboot")
    wait_for(lambda: sim.settings()["session"] == 0)
    kept = sim.settings()
    assert (kept["power_dbm"], kept["region"], kept["frequency_max_khz"]) == (20, "etsi", 867900)
    assert host.ask(0x52) == "00"
    assert (sim.status()["address"], sim.settings()["region"]) == (0, "fcc")


def test_chafon_cf_inventory(rig):
    sim = rig.simulator("chafon_cf", tcp=True, noise_db=0,
                        tags=[{"epc": EPC, "tid": TID, "rssi_dbm": -63}],
                        options={"streaming": True, "other_interface": True})
    host = rig.own(HostCf(sim))
    one_channel = "01 0386 02EE 01F4 01"
    assert host.ask(0x71, settings(mode="01", band=one_channel, interface="10")) == "00"
    assert sim.status()["reading"] and not sim.reads()
    assert host.ask(0x71, settings(mode="01", band=one_channel)) == "00"
    assert host.frame() == REPORT
    assert host.exchange(STOP) == STOPPED
    assert not sim.status()["reading"]

    assert host.ask(0x71, settings(band=one_channel)) == "00"
    assert host.inventory("01 00000003") == [EPC] * 3
    sim.control("option", deaf_while_streaming=True)
    assert host.exchange(READ_FOR_EVER) == REPORT
    assert host.exchange(cf_frame(0x02) + cf_frame(0x53, "1E 00")) == STOPPED
    assert host.frame() == POWER_SET
    assert host.exchange(READ_FOR_EVER + cf_frame(0x53, "10 00")) == REPORT
    assert host.exchange(STOP) == STOPPED
    assert sim.settings()["power_dbm"] == 30

    sim.add(epc=OTHER_EPC)
    select = "00 04 00 01 0020 20" + OTHER_EPC[:8]
    assert (host.ask(0x10, select), host.ask(0x11, "00")) == ("00", packed("00" + select))
    assert len(host.inventory()) == 2  # the query does not ask about SL yet
    assert host.ask(0x12, "00 03 00 00") == "00"
    assert host.inventory() == [OTHER_EPC]
    assert host.ask(0x12, "00 02 00 00") == "00"
    assert host.ask(0x71, settings(area="02", filter_s="FF")) == "00"

    # The relay's second passes during the inventory's.
    assert host.ask(0x77, "02 01") == "00"
    assert host.inventory("00 00000001") == [TID]
    wait_for(lambda: not sim.output(1))
    assert [(entry["pin"], entry["high"]) for entry in sim.journal("output")] == [
        (1, True), (1, False)]


def test_chafon_cf_tag_commands_act_on_the_chosen_tag(rig):
    blank = "000000000000000000000002"
    sim = rig.simulator("chafon_cf", tcp=True, paused=True, physics=True, misses=0, fading_db=0,
                        tags=[{"epc": EPC, "rssi_dbm": -50},
                              {"epc": blank, "rssi_dbm": -50, "access_password": "11111111",
                               "kill_password": "22222222"}])
    host = rig.own(HostCf(sim))
    tag = f"01 2DEF 3000 0C {blank}"  # antenna, CRC, PC, EPC
    for code, request, reply in [
        (0x07, "0000 10 0000", "00"),
        (0x04, "00 00000000 03 0001 01 CAFE", f"00 FF {tag}"),
        (0x03, "00 00000000 03 0000 02", f"00 FF {tag} 02 0000CAFE"),
        (0x03, "00 00000000 03 0040 01", f"00 82 {tag} 00"),
        (0x03, "00 99999999 03 0000 01", "17"),
        (0x03, "00 00000000 04 0000 01", "01"),
        (0x05, "11111111 04 02", f"00 FF {tag}"),
        (0x04, "00 00000000 03 0001 01 BEEF", f"00 83 {tag}"),
        (0x06, "22222222", f"00 FF {tag}"),
        (0x03, "00 00000000 03 0000 01", "12"),
        (0x07, "0000 00", "00"),
    ]:
        assert host.ask(code, request) == packed(reply), request
    read = "00 00000000 01 0002 01"
    sim.control("fail", status="16")
    assert host.ask(0x03, read) == "16"
    sim.control("option", access_all_tags=True)
    assert host.ask(0x03, read).endswith(EPC + "01E280")
    assert host.frame() == cf_frame(0x03, "12", 0)
