"""The mercury model by itself. Frames written out whole are from real modules, from Silion's manual
or from ThingMagic's Mercury API."""

import json
import os
import select

from harness import TIMEOUT_S, wait_for
from harness.frames import crc_mercury

EPC = "300833B2DDD9014000000001"
TID = "E2801105200074C1A2B30901"
TAG = {"epc": EPC, "tid": TID, "access_password": "11223344", "kill_password": "55667788",
       "rssi_dbm": -60}
MODULETECH = b"Moduletech".hex().upper()


def with_crc(body):
    return b"\xff" + body + crc_mercury(body).to_bytes(2, "big")


def plain(text):
    return text.replace(" ", "")


class Host:
    """Requests are an opcode and data, and replies an opcode, a status and data, in hex."""

    def __init__(self, port):
        self.fd = os.open(port, os.O_RDWR | os.O_NOCTTY)

    def stop(self):
        os.close(self.fd)

    def read(self, size):
        data = b""
        while len(data) < size:
            assert select.select([self.fd], [], [], TIMEOUT_S)[0], f"only {data.hex()} came"
            data += os.read(self.fd, size - len(data))
        return data

    def send(self, request):
        body = bytes.fromhex(request)
        os.write(self.fd, with_crc(bytes([len(body) - 1]) + body))

    def receive(self):
        head = self.read(2)
        frame = head + self.read(head[1] + 5)
        assert frame == with_crc(frame[1:-2])
        return frame[2:-2].hex().upper()

    def until(self, start):
        """Skips frames up to one that starts so."""
        while not (reply := self.receive()).startswith(plain(start)):
            pass
        return reply

    def ask(self, request):
        self.send(request)
        return self.receive()

    def check(self, *exchanges):
        for request, reply in exchanges:
            assert self.ask(request) == plain(reply), request


def start(rig, tags=(TAG,), **options):
    sim = rig.simulator("mercury", tags=tags, options=options, noise_db=0)
    return sim, rig.own(Host(sim.port))


def test_an_m6e_reads_into_its_buffer_and_loses_its_settings_at_a_reboot(rig):
    assert with_crc(b"\x00\x03").hex() == "ff00031d0c"
    sim, host = start(rig, tags=30, no_region=True, asleep=True, no_reply_crc=True)
    os.write(host.fd, b"\xff" * 1500)
    host.send("93 0006")
    assert host.read(5).hex() == "ff00930402"
    host.check(("9A 01 1B 01", "9A 0000"), ("22 00 0013 0010", "22 0401"), ("93 0005", "93 0000"),
               ("22 00 0013 0010", "22 0405"), ("97 08", "97 0000"), ("92 0C4F", "92 0103"),
               ("92 07D0 00", "92 0100"), ("92 0802", "92 0000"), ("91 82 01", "91 0105"),
               ("91 02 0202", "91 0000"), ("96 01 01", "96 0105"), ("96 01 02 01 01", "96 0000"),
               ("66 01", "66 0000 01 010000 020101 030000 040000"),
               ("22 88 10 0013 00C8 005F", "22 0000 88 10 0013 0000001E"))
    assert {"power_dbm": 20.5, "region": "etsi", "antennas": [2]}.items() <= sim.settings().items()
    epcs, reads = set(), 0
    while (reply := host.ask("29 0005 00")) != plain("29 0000 0005 00 00"):
        assert host.ask("29 0005 01")[12:] == reply[12:]
        for at in range(14, len(reply), 40):
            assert reply[at + 2:at + 12] == plain("22 0080 3000")
            reads += int(reply[at:at + 2], 16)
            epcs.add(reply[at + 12:at + 36])
    assert epcs == sim.epcs() and reads == sum(read["count"] for read in sim.reads())

    sim.control("option", buffer_records=2)
    host.check(("22 00 0013 1000", "22 0601"), ("2A", "2A 0000"))
    sim.pause()
    host.check(("22 00 0013 0010", "22 0400"))
    sim.control("antenna", number=2, connected=False)
    host.check(("22 00 0013 0010", "22 0505"), ("9A 01 04 01", "9A 0000"),
               ("22 00 0013 0010", "22 0503"), ("61 05", "61 0000 05 0101 0200 0301 0401"))
    sim.control("reboot")
    assert host.receive().startswith("040000")
    host.check(("67", "67 0000 00"), ("63", "63 0000 0000"))
    assert sim.flash_writes() == []


def test_a_hecto_takes_the_mercury_apis_access_commands(rig):
    sim, host = start(rig, module="hecto")
    select_epc = f"00000020 60 {EPC} 040000"
    host.check(("03", "03 0000 2301060038000201202409130201060800000010"), ("93 0005", "93 0000"),
               ("91 01 01", "91 0105"), ("91 01", "91 0000"), ("91 82 01", "91 0000"))
    assert host.ask("22 88 10 0017 0040 00DF 01 09 28 07D0 00 02 00000000 06").startswith(
        plain("22 0000 88 10 0017 00000001 01 28"))
    host.check(("29 00C6 00", f"29 0000 00C6 00 01 C4 01 05 0060 {TID} 0080 3000 {EPC} 299A"))
    sim.pause()
    host.check(
        ("28 03E8 00 02 00000000 06", "28 0105"),
        (f"28 03E8 11 00C0 02 00000000 06 11223344 60 {EPC}", f"28 0000 11 00C0 05 0000 {TID}"),
        (f"28 03E8 88 14 00C0 02 00000000 06 11223344 {select_epc}",
         f"28 0000 88 14 00C0 05 0000 {TID}"),
        (f"28 0010 19 0000 02 00000000 06 00000000 60 {EPC}", "28 0400"),
        (f"24 03E8 88 04 00000000 03 11223344 {select_epc} 12345678", "24 0000"),
        (f"25 03E8 01 11223344 0002 0002 60 {EPC}", "25 0000"),
        ("24 03E8 00 00000000 03 00EE", "24 0424"),
        ("24 03E8 05 00000000 03 99999999 00EE", "24 040A"),
        (f"23 03E8 01 11223344 60 {EPC} FFFF0001", "23 0000"),
        ("26 03E8 01 55667788 00 20 FFFF0001", "26 0000"))
    tag, = sim.tags()
    assert tag["epc"] == "FFFF0001" and tag["user"].startswith("12345678") and tag["killed"]


def test_a_nanos_stream_outlives_its_host_and_reports_faults(rig):
    sim, host = start(rig, module="nano", streaming=True)
    assert host.until("22 0000 10 001B 01FF 01 01 C4 11").endswith(f"00803000{EPC}299A")
    host.send("2F 0000 02")
    host.until("2F 0000 02")
    sim.pause()
    host.check(("97 01", "97 010B"), ("67", "67 0000 0D"),
               ("2F 0000 01 22 0000 05 0A 22 88 10 041B 0014 0000 005F", "2F 0000 01 22 0000"))
    assert host.receive().startswith(plain("22 0400 88 10 041B 0010 01"))
    sim.control("temperature", celsius=90)
    host.until("22 0504")
    sim.control("temperature", celsius=30)
    host.until("22 0400")
    sim.control("overflow")
    host.until("22 0601")
    host.check(("0C", "0C 0000 12"))


def test_a_silion_answers_as_a_real_one_did(rig):
    sim, host = start(rig, module="silion", heartbeat_ms=50)
    for number in (3, 4):
        sim.control("antenna", number=number, connected=False)
    version = "2202110031020020202507142507140000000010"
    host.check(("03", f"03 0000 {version}"), ("0C", "0C 0000 11"), ("93 0005", "93 0101"),
               ("04", f"04 0000 {version}"), ("93 0005", "93 0000"),
               ("10", "10 0000 0000003000002616000008C0"), ("62 01", "62 0000 01 0CE4 0CE4 0000"),
               ("61 03", "61 0000 03 010CE40CE4 020CE40CE4 030CE40CE4 040CE40CE4"),
               ("61 05", "61 0000 05 0101 0201 0300 0400"), ("6B 05 01", "6B 0000 05 01 0100"),
               ("6B 05 02", "6B 0000 05 02 6B"), ("91 00 01 01", "91 0105"),
               ("91 02 0202", "91 0000"), ("2F 0000 02", "2F 0101"),
               ("22 00 0000 0040", "22 0000 00 0000 01"), ("2A", "2A 0000"),
               ("29 0006 00", f"29 0000 0006 00 01 C4 02 0080 3000 {EPC} 299A"),
               (f"AA {MODULETECH} AA48 003F 00 A003 D4 BB", f"AA 0000 {MODULETECH} AA48"))
    assert host.until("AA 0000 003F 01 C4 02")[-34:-4] == f"103000{EPC}"
    assert host.until("AA 0000 003F 01 00 02 000000 00000000 0000 05 0000").endswith("0000")
    host.until("AA 0000 5854534A A003")
    host.send("03")
    assert host.until("03") == "03AA49"
    host.check((f"AA {MODULETECH} AA49 F3 BB", f"AA 0000 {MODULETECH} AA49"), ("09", "09 0000"))
    wait_for(lambda: sim.settings()["program"] == "bootloader", "the reboot")


def test_every_recorded_request_is_accepted(rig, shared_data):
    """With no antenna, a search or an access that is well formed fails at once."""
    hosts = {}
    for module in ("m6e", "hecto", "silion"):
        sim, hosts[module] = start(rig, module=module)
        for number in range(1, 2 if module == "hecto" else 5):
            sim.control("antenna", number=number, connected=False)
        hosts[module].ask("04")
        hosts[module].check(("93 0005", "93 0000"))
    for row in map(json.loads, (shared_data / "more-frames.jsonl").read_text().splitlines()):
        if (row["driver"], row["from"]) != ("mercury", "host"):
            continue
        request = row["hex"][4:-4]
        if request[:2] in ("04", "06") or request == "91000101":
            continue  # these need the bootloader, another baud rate or an option
        is_silion = "Silion" in row["meaning"] + row["source"]
        host = hosts["silion" if is_silion else "hecto" if request.startswith("9182") else "m6e"]
        host.send(request)
        assert host.until(request[:2])[2:6] in ("0000", "0503", "0505"), row
        if request.startswith("2F000001"):
            host.send("2F 0000 02")
            host.until("2F")
