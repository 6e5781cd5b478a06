"""Each mu command's request bytes and decoded reply, against a reader that only replays bytes.

Whole frames in hex are the manual's examples or public captures. Those that frame() builds are
written out from the manual's tables.
"""

import hashlib
import json
from dataclasses import dataclass, field

import pytest

from harness import reference, run


def frame(code, data="", address=0):
    body = bytes([address, code]) + bytes.fromhex(data)
    head = bytes([0xA0, len(body) + 1]) + body
    return (head + bytes([-sum(head) & 0xFF])).hex().upper()


def done(code, data=""):
    """A request, and the status 10 that answers it."""
    return frame(code, data), frame(code, "10")


def pins_read(*levels):
    return [(frame(0x60), frame(0x60, each)) for each in levels]


HELLO = [("A0030072EB", "A0060072020301E2"), ("A003008CD1", frame(0x8C, "10")),
         ("A003006AF3", "A004006AD61C")]
GB_PROFILE = [("A003006AF3", frame(0x6A, "DA"))]

EPC = "E200000000004016A9875056"
TID = "E28069152000502008B25C75"
KEY = "000102030405060708090A0B0C0D0E0F"
NO_SELECT = "A017008E0000000000026000FFFFFFFFFFFFFFFFFFFFFFFF65"
READ = "013000" + EPC + "E60DF4B2" + "0DBBA0"
REPORT = {"epc": EPC, "pc": "3000", "antenna": 1, "rssi_dbm": -73, "frequency_khz": 900000}


@dataclass
class Case:
    op: str
    args: dict
    exchanges: list  # (request, reply): each request must be sent
    result: dict = field(default_factory=dict)  # what the result must hold
    error: tuple = None  # in its place: our code and the vendor's
    around: list = ()  # further exchanges that the operation may need
    allow: tuple = ()

    def __str__(self):
        return f"{self.op}-{self.exchanges[0][0][6:20]}{'-fails' if self.error else ''}"


MODULE = [
    Case("mu.get_version", {}, [("A0030072EB", "A0060072020201E3")],
         {"major": 2, "minor": 2, "model": "U1"}),
    Case("reader.info", {}, [("A0030072EB", "A0060072020301E2")],
         {"model": "U1", "firmware": "2.3"}),
    Case("reader.reboot", {}, [("A0030070ED", "A004007010DC")]),
    Case("reader.reboot", {}, [("A0030070ED", frame(0x70, "20"))], error=("reader_error", 0x20)),
    Case("mu.get_uuid", {}, [(frame(0xF3), frame(0xF3, KEY))], {"uuid": KEY}),
    Case("mu.get_temperature", {}, [("A003007BE2", "A005007B0129B6")], {"temperature_c": 41}),
    Case("mu.get_temperature", {}, [("A003007BE2", frame(0x7B, "000C"))], {"temperature_c": -12}),
    Case("mu.get_temperature", {}, [("A003007BE2", "A004007B11D0")], error=("reader_error", 0x11)),
    Case("mu.set_keepalive", {"enabled": True, "interval_ms": 5000},
         [("A006004E01138870", frame(0x4E, "10"))]),
    Case("mu.get_keepalive", {}, [("A003004F0E", "A006004F0100000A")],
         {"enabled": True, "interval_ms": 0}),
    Case("mu.get_pins", {}, [(frame(0x60), frame(0x60, "01000001"))],
         {"levels": ["high", "low", "low", "high"]}),
    Case("mu.set_pins", {"levels": ["low", "high", "high", "low"]},
         [done(0x61, "00010100"), *pins_read("00000000", "00010100")]),
    Case("gpio.set", {"pin": 3, "level": "high"},
         [done(0x61, "01000101"), done(0x61, "FF000101"), *pins_read("01000001", "01000101")]),
    Case("gpio.set", {"pin": 3, "level": "high"},
         [("A00500610301F6", frame(0x61, "10")), (frame(0x61, "00000100"), frame(0x61, "41")),
          *pins_read("00000000")]),
    Case("mu.set_beeper", {"beeper": "off"}, [("A004007A00E2", frame(0x7A, "10"))]),
    Case("mu.get_multi_tag_mode", {}, [(frame(0x50), frame(0x50, "01"))], {"enabled": True}),
    Case("mu.set_multi_tag_mode", {"enabled": False}, [("A0040051000B", frame(0x51, "10"))]),
    Case("mu.set_baud", {"baud": 460800}, [done(0x71, "0D")], allow=["link"]),
    Case("mu.set_baud", {"baud": 1200}, [(frame(0x71, "00"), frame(0x71, "4A"))],
         error=("invalid_argument", 0x4A), allow=["link"]),
    Case("mu.set_address", {"address": 2}, [("A004007302E7", "A004007310D9")], allow=["link"]),
    Case("mu.save_settings", {}, [done(0x4A)]),
    Case("mu.factory_reset", {}, [done(0x4B)], allow=["factory_reset"]),
]

RADIO = [
    Case("mu.set_carrier", {"on": True}, [("A004003E011D", "A004003E100E")], allow=["carrier"]),
    Case("mu.set_carrier", {"on": False}, [done(0x3E, "00")]),
    Case("mu.get_carrier", {}, [("A003003F1E", "A004003F011C")], {"on": True}),
    Case("mu.get_session", {}, [("A003005A03", "A005005A0200FF")], {"session": 2, "target": "a"}),
    Case("mu.set_session", {"session": 2, "target": "a"}, [("A005005B0200FE", "A004005B10F1")]),
    Case("mu.get_tx_time", {}, [("A003005C01", frame(0x5C, "03E80064"))],
         {"on_ms": 1000, "off_ms": 100}),
    Case("mu.set_tx_time", {"on_ms": 1000, "off_ms": 1000},
         [("A007005D03E803E826", "A004005D10EF")]),
    Case("mu.set_8_powers", {"power_dbm": [17, 18, 9, 16, 17, 18, 17, 16]},
         [done(0x5E, "1112091011121110")]),
    Case("mu.set_4_powers", {"power_dbm": [16] * 4}, [("A007005F10101010BA", "A004005F11EC")],
         error=("reader_error", 0x11)),
    Case("mu.set_temporary_power", {"power_dbm": 17}, [("A004006611E5", "A004006610E6")]),
    Case("mu.set_power", {"power_dbm": 16}, [("A004007610D6", "A004007610D6")]),
    Case("mu.set_power", {"power_dbm": 26}, [("A00400761ACC", "A004007610D6")]),
    Case("mu.set_power", {"power_dbm": 30}, [("A00400761EC8", "A004007625C1")],
         error=("invalid_argument", 0x25)),
    Case("mu.get_power", {}, [("A0030077E6", "A004007710D5")], {"power_dbm": 16}),
    Case("mu.get_power", {}, [("A0030077E6", "A0070077101011129F")],
         {"power_dbm": [16, 16, 17, 18]}),
    Case("mu.set_link_profile", {"link_profile": 0xD6}, [("A0040069D61D", "A004006910E3")]),
    Case("mu.get_link_profile", {}, [("A003006AF3", "A004006AD61C")], {"link_profile": 0xD6}),
    Case("mu.set_antennas", {"antennas": 1}, [("A004007401E7", "A004007410D8")]),
    Case("mu.set_antennas", {"antennas": [1, 2]},
         [("A00C0074000101000000000000DE", "A004007410D8")]),
    Case("mu.get_antenna", {}, [("A0030075E8", "A004007501E6")], {"antenna": 1}),
    Case("mu.check_antenna", {}, [done(0xE0)], {"connected": True}),
    Case("mu.check_antenna", {}, [(frame(0xE0), frame(0xE0, "22"))], {"connected": False}),
    Case("mu.set_region", {"region": "fcc"}, [("A006007801073B9F", "A004007810D4")]),
    Case("mu.set_region", {"region": "etsi"}, [("A0060078020006DA", "A004007810D4")]),
    Case("mu.set_region", {"region": "china", "frequency_min_khz": 920500}, [done(0x78, "032C35")]),
    Case("mu.set_region", {"region": "custom", "frequency_min_khz": 900000,
                           "frequency_max_khz": 900000, "frequency_step_khz": 25},
         [done(0x78, "040019010DBBA0")]),
    Case("mu.get_region", {}, [("A0030079E4", "A006007901073B9E")],
         {"region": "fcc", "frequency_min_khz": 902000, "frequency_max_khz": 928000}),
    Case("mu.get_region", {}, [("A0030079E4", frame(0x79, "0400C8030DF638"))],
         {"region": "custom", "frequency_min_khz": 915000, "frequency_max_khz": 915400,
          "frequency_step_khz": 200}),
]

ONE_BUFFERED = ("A0030092CB", "A00500920001C8")
SELECT = {"enabled": True, "target": "s2", "action": 0, "bank": "epc", "bit": 32, "bits": 96,
          "truncate": True, "mask": EPC}
BRIEFLY = {"duration_ms": 50}


def along(read, request, code, extra, report):
    """A custom inventory of one round, whose tag frame has `extra` between EPC and RSSI."""
    tag = frame(code, "013000" + EPC + extra + "E60DF4B2" + "0DBBA0")
    return Case("mu.custom_inventory", {"read": read, "words": int(request[2:], 16)},
                [(frame(0x8A, "0101" + request), tag + frame(code, "12"))],
                {"tags": [{**REPORT, **report}]})


INVENTORY = [
    Case("mu.stream_inventory", BRIEFLY, [("A004008901D2", frame(0x89, READ)), ("A003008CD1", "")],
         {"tags": [REPORT]}),
    Case("mu.stream_inventory", BRIEFLY, [("A004008901D2", "A0040089369D")], {"tags": []}),
    Case("mu.stream_inventory", {}, [("A004008901D2", "A004008911C2")],
         error=("reader_error", 0x11)),
    Case("mu.session_inventory", {"session": 2, "target": "a", **BRIEFLY},
         [(frame(0x8B, "020001"), frame(0x89, READ))], {"tags": [REPORT]}),
    Case("mu.switch_inventory", {"antennas": [1], "session": 0, "target": "a", "repeat": 10},
         [("A00A00870101010000000AC2", frame(0x87, READ) + "A004008713C2")], {"tags": [REPORT]}),
    Case("mu.switch_inventory",
         {"antennas": [2, 0, 4], "stays": [5, 1, 7], "rest_ms": 20, "session": 1, "target": "b"},
         [(frame(0x87, "03 0205 0001 0407 14 01 01 01"), "A004008713C2")], {"tags": []}),
    Case("mu.custom_inventory", {"rounds": 10},
         [("A007008A010A0006BE",
           "A019008A013000E200000000004016A9875056E621609A0DBBA015 A004008A12C0")],
         {"tags": [{"epc": EPC, "rssi_dbm": -56}]}),
    Case("mu.custom_inventory", {"read": "tid"},
         [("A007008A01010106C6",
           "A004008A10C2 A0280053013000E28069150000402008B830723AFE0CE28069152000402008B83072"
           "E640640E0DC46A39 A004005312F7")],
         {"tags": [{"epc": "E28069150000402008B83072", "tid": "E28069152000402008B83072"}]}),
    along("tid", "0106", 0x53, "0C" + TID, {"tid": TID}),
    along("epc", "0206", 0x54, "228E0C" + EPC, {"data": EPC}),
    along("user", "0301", 0x55, "228E02BEEF", {"data": "BEEF"}),
    along("magnus", "0402", 0x52, "01020304", {"data": "01020304"}),
    along("none", "0006", 0x8A, "228E", {}),
    Case("mu.buffer_inventory", BRIEFLY,
         [("A004008001DB", "A004008010CC A00500800001DA"), ONE_BUFFERED], {"count": 1}),
    Case("mu.stop_inventory", {}, [("A003008CD1", "")]),
    Case("mu.get_buffer", {},
         [("A0030090CD", "A01D0090103000E280689400005016A9878056D578E605353A0DBBA0010297"),
          ONE_BUFFERED],
         {"tags": [{"epc": "E280689400005016A9878056", "count": 2, "rssi_dbm": -90}]}),
    Case("mu.get_buffer", {},
         [("A0030090CD", frame(0x90, "38")), ("A0030092CB", frame(0x92, "0000"))], {"tags": []}),
    Case("mu.take_buffer", {},
         [(frame(0x91), "A01D0091103000E200002009140163238090255304E60708CE0D34140143E4"),
          ("A0030092CB", "A00500920002C7")],
         {"tags": [{"epc": "E20000200914016323809025", "count": 67}], "missing": 1}),
    Case("mu.count_buffer", {}, [("A0030092CB", "A00500920002C7")], {"count": 2}),
    Case("mu.clear_buffer", {}, [("A0030093CA", "A004009310B9")]),
    Case("mu.set_select", SELECT,
         [("A017008D0141000000206001E200000000004016A9875056EB", "A004008D10BF")]),
    Case("mu.get_select", {},
         [("A003008ECF", "A017008E0141000000206001E200000000004016A9875056EA")], SELECT),
]

MATCH_SET = (frame(0x85, "000C" + EPC), "A004008510C7")
MATCH_HELD = ("A0030086D7", frame(0x86, "000C" + EPC))
MATCH_CLEARED = ("A00500850100D5", "A004008510C7")


def picking(epc, crc, gb=False, selections=2):
    """What a reader says while the one tag in its field is found, selected and confirmed."""
    def read(bank, word, memory):
        size = f"{len(memory) // 2:04X}"
        if gb:
            return (frame(0x45, f"{bank:02X}{word:04X}{len(memory) // 4:04X}00000000"),
                    frame(0x45, f"0001 0E 3000{epc} {size} {memory} 01"))
        return (frame(0x81, f"{bank:02X}{word:08X}{len(memory) // 4:04X}00000000"),
                frame(0x81, f"0001 {16 + len(memory) // 2:02X} 3000{epc}{crc}{memory} {size} 0101"))

    by_epc, by_tid = "01 00000020 60 00" + epc, "02 00000000 60 00" + TID
    masks = [] if gb else ["01" + by_epc, *["01" + by_tid] * selections]
    return [*(GB_PROFILE if gb else []), MATCH_CLEARED, done(0x85, "000C" + epc),
            ("A0030086D7", frame(0x86, "000C" + epc)), ("A0030075E8", "A004007501E6"),
            ("A004007401E7", "A004007410D8"), ("A003005A03", frame(0x5A, "0000")),
            *(done(0x8D, mask) for mask in [*masks, "00" + by_tid]),
            ("A003008ECF", [*(frame(0x8E, mask) for mask in masks), NO_SELECT]),
            *(read(0 if gb else 2, 0, TID[:digits]) for digits in (24, 16, 8)),
            read(1, 0 if gb else 1, "3000")]


def on_tag(op, args, exchanges, gb=False, epc=EPC, crc="228E", **more):
    if "error" not in more:
        more["result"] = {"tid": TID, **more.get("result", {})}
    # A refusal may be a miss, so the tag is selected again for each of 16 tries.
    around = picking(epc, crc, gb, 17 if "error" in more else 2)
    return Case(op, {"epc": epc, **args}, exchanges, around=around, **more)


CAPTURED = "E28069150000502008B25C75"
CAPTURED_EPC_READ = ("A00E00810100000002000600000000C8",
                     "A026008100011C3000E28069150000502008B25C75D91BE28069150000502008B25C75"
                     "000C0101B4")
CAPTURED_TID_READ = ("A00E00810200000000000600000000C9",
                     "A026008100011C3000E28069150000502008B25C75D91BE28069152000502008B25C75"
                     "000C010194")
CAPTURED_WRITE = "A01800820006103000E28069150000502008B25C75D91B1001A0"
CHANGED = f"10 3000{EPC}228E 10 01"
GB_CHANGED = f"0001 0E 3000{EPC} 10 01"
GB_RANGE = {"area": "user", "word": 2, "password": "01020304"}
AUTHENTICATED = (frame(0x98, KEY), frame(0x49, f"0001 0E 3000{EPC} 59 01"))

TAGS = [
    Case("mu.set_epc_match", {"epc": EPC}, [MATCH_SET, MATCH_HELD]),
    Case("mu.set_epc_match", {}, [MATCH_CLEARED]),
    Case("mu.get_epc_match", {}, [MATCH_HELD], {"matching": True, "epc": EPC}),
    Case("mu.get_epc_match", {}, [("A0030086D7", frame(0x86, "01"))], {"matching": False}),
    Case("mu.read_all", {"bank": "tid", "words": 6}, [CAPTURED_TID_READ],
         {"tags": [{"epc": CAPTURED, "pc": "3000", "data": TID}]}),
    Case("mu.read_all", {"bank": "user", "words": 1},
         [(frame(0x81, "03 00000000 0001 00000000"),
           frame(0x81, "0001123000E280699500005005CF265463F064000000022801"))],
         {"tags": [{"epc": "E280699500005005CF265463", "data": "0000"}]}),
    on_tag("tag.read", {"bank": "epc", "word": 2, "words": 6}, [CAPTURED_EPC_READ], epc=CAPTURED,
           crc="D91B", result={"data": CAPTURED}),
    on_tag("tag.read", {"bank": "user", "word": 0, "words": 1, "password": "01020304"},
           [(frame(0x81, "03 00000000 0001 01020304"), "A0040081409B")],
           error=("access_denied", 0x40)),
    on_tag("tag.write", {"bank": "epc", "word": 2, "data": CAPTURED},
           [("A01A00820000000001000000020006E28069150000502008B25C75E0", CAPTURED_WRITE),
            CAPTURED_EPC_READ], epc=CAPTURED, crc="D91B"),
    on_tag("tag.write", {"bank": "tid", "word": 0, "data": TID},
           [("A01A00820000000002000000000006E28069152000502008B25C75C1", CAPTURED_WRITE)],
           epc=CAPTURED, crc="D91B"),
    on_tag("tag.lock", {"area": "epc", "action": "unlock", "password": "00000001"},
           [("A0090083000000010300D0", "A01800830100103000E200000000004016A9875056228E1001B5")]),
    on_tag("tag.lock", {"area": "kill_password", "action": "permalock", "password": "00000001"},
           [(frame(0x83, "00000001 05 03"), frame(0x83, f"0100 10 3000{EPC}228E 34 01"))],
           error=("tag_error", 0x34), allow=["permalock"]),
    on_tag("tag.kill", {"password": "00000001"},
           [(frame(0x84, "00000001"), frame(0x84, "0100" + CHANGED + "01"))], allow=["kill"]),
    on_tag("mu.sm7_write", {"data": "CAFEBABE", "password": "01020304"},
           [(frame(0x95, "01020304 0002 CAFEBABE"), frame(0x95, "0001" + CHANGED + "02"))]),
    on_tag("mu.sm7_read", {"size_bytes": 4},
           [(frame(0x96, "04"), frame(0x96, f"0001 14 3000{EPC}228E CAFEBABE 0004 01 01"))],
           result={"data": "CAFEBABE"}),
    Case("mu.sm7_set_key", {"key": KEY}, [done(0x97, KEY)]),
    on_tag("mu.gb_read", {"area": "info", "word": 2, "words": 1},
           [("A00C00450000020001000000000C", frame(0x45, f"0001 0E 3000{EPC} 0002 D578 01"))],
           gb=True, result={"data": "D578"}),
    on_tag("mu.gb_read", {**GB_RANGE, "words": 1},
           [(frame(0x45, "03 0002 0001 01020304"), frame(0x81, "62"))], gb=True,
           error=("tag_error", 0x62)),
    on_tag("mu.gb_write", {**GB_RANGE, "data": "CAFE"},
           [(frame(0x46, "01020304 03 0002 0001 CAFE"), frame(0x46, GB_CHANGED))], gb=True),
    on_tag("mu.gb_lock", {"area": "code", "lock": "secure_communication", "password": "01020304"},
           [(frame(0x47, "01020304 01 07"), frame(0x47, GB_CHANGED))], gb=True),
    on_tag("mu.gb_kill", {"password": "01020304"},
           [(frame(0x49, "01020304"), frame(0x49, GB_CHANGED))], gb=True, allow=["kill"]),
    on_tag("mu.gb_authenticate", {"key": KEY}, [AUTHENTICATED], gb=True),
    on_tag("mu.gb_authenticate", {"key": KEY}, [(frame(0x98, KEY), frame(0x49, "58"))], gb=True,
           error=("access_denied", 0x58)),
    on_tag("mu.gb_secure_read", {**GB_RANGE, "words": 1},
           [(frame(0x43, "03 0002 0001 01020304"), frame(0x43, f"0001 0E 3000{EPC} 0002 CAFE 01"))],
           gb=True, result={"data": "CAFE"}),
    on_tag("mu.gb_secure_write", {**GB_RANGE, "data": "CAFE", "key": KEY},
           [(frame(0x42, "01020304 03 0002 0001 CAFE"), frame(0x42, GB_CHANGED)), AUTHENTICATED],
           gb=True),
]

CASES = MODULE + RADIO + INVENTORY + TAGS
UPGRADES = {"mu.upgrade_application": 0x4C, "mu.upgrade_baseband": 0x4D}


def holds(got, wanted):
    if isinstance(wanted, dict):
        return all(key in got and holds(got[key], wanted[key]) for key in wanted)
    if isinstance(wanted, list):
        return len(got) == len(wanted) and all(map(holds, got, wanted))
    return got == wanted


@pytest.mark.parametrize("case", CASES, ids=str)
def test_request_and_reply(rig, case):
    reader = rig.scripted(HELLO, case.around, case.exchanges)
    reply = reader.call("mu", case.op, allow=case.allow, **case.args)
    assert not reader.unexpected.hex()
    assert all(reader.got(request) for request, _ in case.exchanges), reply
    if case.error:
        assert (reply["error"]["code"], reply["error"]["vendor_code"]) == case.error
    else:
        assert reply["ok"] and holds(reply["result"], case.result), reply


def packet(code, serial, last, content, answer="00"):
    return (frame(code, f"{serial:08X}{last:02X}{len(content):02X}{content.hex()}"),
            frame(code, f"{serial:08X}{answer}"))


def upgrade(rig, op, image, exchanges):
    folder = rig.new_folder("firmware")
    (folder / "image.bin").write_bytes(image)
    reader = rig.scripted(HELLO, exchanges)
    reply = reader.call("mu", op, "--firmware-dir", folder, allow=["firmware"], file="image.bin",
                        sha256=hashlib.sha256(image).hexdigest())
    assert not reader.unexpected.hex()
    assert [reader.got(request) for request, _ in exchanges] == [1] * len(exchanges)
    return reply


@pytest.mark.parametrize("op, code", UPGRADES.items())
def test_firmware_goes_in_numbered_packets(rig, op, code):
    image = bytes(range(256))
    reply = upgrade(rig, op, image,
                    [packet(code, 0, 0, image[:200]), packet(code, 1, 1, image[200:])])
    assert reply["result"] == {"size_bytes": 256, "packets": 2}


@pytest.mark.parametrize("size, last, code",
                         [(201, 0, "reader_error"), (200, 1, "outcome_unknown")])
def test_a_refused_packet_ends_the_upgrade(rig, size, last, code):
    reply = upgrade(rig, "mu.upgrade_application", bytes(size),
                    [packet(0x4C, 0, last, bytes(200), answer="01")])
    assert reply["error"]["code"] == code
    assert "packet 1 of" in reply["error"]["message"]


@pytest.mark.parametrize("op, args, cause", [
    ("mu.set_baud", {"baud": 100000}, "460800"),
    ("mu.set_power", {"power_dbm": 34}, "33"),
    ("mu.set_tx_time", {"on_ms": 0, "off_ms": 100}, "both"),
    ("mu.set_region", {"region": "etsi", "frequency_max_khz": 902000}, "868000"),
    ("mu.set_region", {"region": "fcc", "frequency_min_khz": 902250}, "steps of 500"),
    ("mu.set_region", {"region": "custom"}, "frequency_min_khz"),
    ("mu.set_region", {"region": "custom", "frequency_min_khz": 900000,
                       "frequency_max_khz": 910000, "frequency_step_khz": 25}, "254"),
    ("mu.set_select", {"enabled": True, "bits": 16, "mask": "30"}, "2 bytes"),
    ("mu.switch_inventory", {"antennas": [1, 2, 3], "stays": [1, 2], "session": 0, "target": "a"},
     "stays"),
])
def test_arguments_that_do_not_fit_are_not_sent(rig, op, args, cause):
    reader = rig.scripted(HELLO)
    error = reader.call("mu", op, allow=["link"], **args)["error"]
    assert error["code"] == "invalid_argument" and cause in error["message"]
    assert not reader.unexpected


def test_every_command_of_the_manual_has_an_operation_and_a_case(shared_data):
    described = {op["name"]: op["codes"]
                 for op in json.loads(run("describe", "--driver", "mu").stdout)["ops"]}
    manual = reference.command_codes("mu") | {"50", "51", "7A"}  # which owners have found
    assert {code for codes in described.values() for code in codes} == manual
    tested = {request[6:8] for case in CASES for request, _ in case.exchanges
              if request[6:8] in described[case.op]}
    assert tested | {f"{code:02X}" for code in UPGRADES.values()} == manual
    assert {op for op in described if op.startswith("mu.")} <= {c.op for c in CASES} | {*UPGRADES}


def test_every_known_host_frame_has_a_case(shared_data):
    wrong_length_byte = "A0110085000BE200000000004016A9875056B1"
    sent = {request for case in CASES for request, _ in case.exchanges}
    assert {line["hex"] for line in reference.frames("mu", "host")} - sent == {wrong_length_byte}
