"""Every rf1y command: the bytes sent and the decoded reply, from the manual's examples and tables.

Whole frames in hex are the manual's own, with a wrong length or check byte corrected.
"""

import functools
import json
import operator

import pytest

from harness import json_lines, reference, run


def checked(header, body):
    return bytes.fromhex(header) + body + bytes([functools.reduce(operator.xor, body), 0x0D])


def request(code, data=""):
    data = bytes.fromhex(data)
    return checked("AA55", bytes([len(data), code]) + data)


def reply(code, data="", status=0):
    data = bytes.fromhex(data)
    return checked("BBDD", bytes([len(data), code, status]) + data)


STOP = "AA5502120000100D"
HELLO = {
    "AA55017002730D": "BBDD057000312E302E35410D",
    STOP: "BBDD001200120D",
    "AA550320000000230D": "BBDD002000200D",
    request(0x70, "00"): reply(0x70, b"RF14".hex()),
    "AA550091910D": "BBDD1191003034313830353039303133373433303138BA0D",
    "AA550072720D": "BBDD1472000109C40BB80209C40BB80309C40BB80409C40BB8620D",
}
PACKED_GEN2 = {"AA550075750D": "BBDD0875001500202000000000680D"}
ALL_GUARDS = ("kill", "permalock", "bulk_write", "carrier", "factory_reset", "link")

EPC = "E2004137460901392740074C"
OTHER_EPC = "E2004137460901312740073C"
PLAIN_EPC = "112233445566778899001122"
PICKED = {"duration_ms": 100, "select_mask": EPC}
USER = {"bank": "user", "word": 0}
ENDLESS = {"duration_ms": 50, "reader_stops": False}
SEEN = {"epc": PLAIN_EPC, "pc": "3000", "antenna": 1, "rssi_dbm": -53, "rssi_raw": 203, "count": 1}
FIRST = {"epc": OTHER_EPC, "pc": "3000", "antenna": 1, "rssi_dbm": -34, "rssi_raw": 222, "count": 2}
SECOND = {"epc": EPC, "pc": "3000", "antenna": 1, "rssi_dbm": -35, "rssi_raw": 221, "count": 3}
PORTS = [{"antenna": port, "read_dbm": 25, "write_dbm": 30} for port in (1, 2, 3, 4)]
HOPS = [866000, 867000, 868000, 869000, 902000, 903000, 904000, 905000, 906000]
GEN2 = {"q_mode": "static", "q": 5, "session": 0, "target": "a", "encoding": "miller_4",
        "link_frequency": "250khz", "tari": "6.25us"}
STREAMED = "BBDD001100110D BBDD11010001CB013000112233445566778899001122C90D BBDD000140410D"
READ_ALONG = "BBDD00A100A10D BBDD17A10001CB0130001122334455667788990011220020112233440B0D"
READ_LIST = ("BBDD2FA2000202DE013000E2004137460901312740073C002011223344"
             "03DD013000E2004137460901392740074C002012345678B90D")
READ_TAGS = {"tags": [{**FIRST, "data": "11223344"}, {**SECOND, "data": "12345678"}]}
WRITTEN = "BBDD00A300A30D BBDD11A30001CB0130001122334455667788990011226B0D"
WRITTEN_LIST = ("BBDD23A4000202DE013000E2004137460901312740073C"
                "03DD013000E2004137460901392740074CFF0D")

# Operation, arguments, request, reply, result.
CASES = [
    ("inventory_single", {"duration_ms": 100}, "AA5502010064670D",
     "BBDD11010001CB010000112233445566778899001122F90D", {"tags": [{**SEEN, "pc": "0000"}]}),
    ("inventory_single", PICKED, "AA5514010064010000002060E2004137460901392740074CFF0D",
     "BBDD000140410D", {"tags": []}),
    ("inventory_timed", {"duration_ms": 1000}, "AA55020203E8EB0D",
     "BBDD2302000202DE013000E2004137460901312740073C03DD013000E2004137460901392740074C590D",
     {"tags": [FIRST, SECOND]}),
    ("inventory_timed", {"select_mask": EPC},
     "AA55140203E8010000002060E2004137460901392740074C730D",
     "BBDD1202000102DE013000E2004137460901392740074C330D", {"tags": [{**FIRST, "epc": EPC}]}),
    ("write", {**PICKED, **USER, "data": "0011223344556677"},
     "AA552603006400000000010000002060E2004137460901392740074C0300000000040011223344556677C80D",
     "BBDD000300030D", {}),
    ("read", {**PICKED, **USER, "words": 2},
     "AA551E04006400000000010000002060E2004137460901392740074C030000000002F10D",
     "BBDD04040011223344440D", {"data": "11223344"}),
    ("read", {"bank": "reserved", "word": 2, "words": 2, "password": "A1B2C3D4",
              "select_bank": "tid", "select_bit": 8, "select_bits": 12, "select_mask": "8010"},
     request(0x04, "03E8 A1B2C3D4 02 00000008 0C 8010 00 00000002 02"), reply(0x04, "A1B2C3D4"),
     {"data": "A1B2C3D4"}),
    ("lock", {**PICKED, "lock_kill_password": "permalock", "lock_access_password": "permalock"},
     "AA551B05006400000000010000002060E2004137460901392740074C0F03C0380D", "BBDD000500050D", {}),
    ("kill", {**PICKED, "password": "11223344"},
     "AA551806006411223344010000002060E2004137460901392740074CB00D", "BBDD000600060D", {}),
    ("block_write", {"select_mask": EPC, **USER, "data": "0011223344556677"},
     "AA55260703E800000000010000002060E2004137460901392740074C0300000000040011223344556677430D",
     "BBDD000700070D", {}),
    ("block_erase", {**PICKED, **USER, "words": 2},
     "AA551E08006400000000010000002060E2004137460901392740074C030000000002FD0D",
     "BBDD000800080D", {}),
    ("inventory_continuous", ENDLESS, "AA5502110000130D", STREAMED, {"tags": [SEEN]}),
    ("inventory_continuous", {"duration_ms": 50}, request(0x11, "0032"), STREAMED,
     {"tags": [SEEN]}),
    ("inventory_continuous", {**ENDLESS, "select_mask": EPC},
     "AA5514110000010000002060E2004137460901392740074C8B0D", "BBDD001100110D", {"tags": []}),
    ("stop_continuous", {}, STOP, "BBDD001200120D", {}),
    ("set_carrier", {"on": True, "duration_ms": 100}, "AA550320006401460D", "BBDD002000200D", {}),
    ("set_carrier", {"on": True}, "AA550320000001220D", "BBDD002000200D", {}),
    ("set_carrier", {"on": False}, "AA550320000000230D", "BBDD002000200D", {}),
    ("read_continuous", {**ENDLESS, **USER, "words": 2}, "AA550CA1000000000000030000000002AC0D",
     READ_ALONG, {"tags": [{**SEEN, "data": "11223344"}]}),
    ("read_continuous", {**ENDLESS, **USER, "words": 2, "select_mask": PLAIN_EPC},
     "AA551EA1000000000000010000002060112233445566778899001122030000000002DD0D", READ_ALONG,
     {"tags": [{**SEEN, "data": "11223344"}]}),
    ("read_timed", {**USER, "words": 2}, "AA550CA203E800000000030000000002440D", READ_LIST,
     READ_TAGS),
    ("read_timed", {**USER, "words": 2, "select_mask": PLAIN_EPC},
     "AA551EA203E800000000010000002060112233445566778899001122030000000002350D", READ_LIST,
     READ_TAGS),
    ("write_continuous", {**ENDLESS, **USER, "data": "11223344"},
     "AA5510A300000000000003000000000211223344F60D", WRITTEN, {"tags": [SEEN]}),
    ("write_continuous", {**ENDLESS, **USER, "data": "11223344", "select_mask": "55667788"},
     "AA551AA30000000000000100000020205566778803000000000211223344310D", WRITTEN,
     {"tags": [SEEN]}),
    ("write_timed", {**USER, "data": "11223344"}, "AA5510A403E800000000030000000002112233441A0D",
     WRITTEN_LIST, {"tags": [FIRST, SECOND]}),
    ("write_timed", {**USER, "data": "11223344", "select_mask": "11223344556677"},
     "AA551DA403E80000000001000000203811223344556677030000000002112233440E0D", WRITTEN_LIST,
     {"tags": [FIRST, SECOND]}),
    ("set_access_antenna", {"antenna": 1}, "AA5502410101430D", "BBDD004100410D", {}),
    ("set_antenna_sequence", {"antennas": [1, 2, 2, 3, 3, 4]}, "AA55074102010202030304410D",
     "BBDD004100410D", {}),
    ("set_power", {"ports": PORTS}, "AA5514420109C40BB80209C40BB80309C40BB80409C40BB8520D",
     "BBDD004200420D", {}),
    ("set_power", {"ports": [{"antenna": 2, "read_dbm": 20.25, "write_dbm": 18.1}]},
     request(0x42, "02 07E9 0712"), "BBDD004200420D", {}),
    ("set_hop_table", {"frequencies_khz": HOPS},
     "AA551B430D36D00D3AB80D3EA00D42880DC3700DC7580DCB400DCF280DD310E60D", "BBDD004300430D", {}),
    ("set_region", {"region": "china_840"}, "AA55014401440D", "BBDD004400440D", {}),
    ("set_gen2", GEN2, "AA5508451500202000000000580D", "BBDD004500450D", {}),
    ("set_gen2", {"q_mode": "dynamic", "q": 0, "session": 2, "target": "ba", "encoding": "miller_2",
                  "link_frequency": "640khz", "tari": "12.5us"},
     request(0x45, "00 23 14 10 00000000"), "BBDD004500450D", {}),
    ("set_baud", {"baud": 115200}, "AA5504500001C200970D", "BBDD005000500D", {}),
    ("set_output", {"pin": 1, "level": "high", "duration_ms": 100}, "AA55045101010064310D",
     "BBDD005100510D", {}),
    ("set_output", {"pin": 1, "level": "high", "duration_ms": 900, "blink_level_ms": 100,
                    "blink_opposite_ms": 100},
     "AA5508510101038400640064DE0D", "BBDD005100510D", {}),
    ("beep", {"duration_ms": 100}, "AA55045200010064330D", "BBDD005200520D", {}),
    ("set_tag_beep", {"on": True, "duration_ms": 50}, "AA55045201010032640D", "BBDD005200520D", {}),
    ("set_trigger", {"input": 1, "edge": "rising"}, "AA5502530101510D", "BBDD005300530D", {}),
    ("set_trigger_action", {"input": 1, "op": "rf1y.inventory_timed"}, "AA5507540101020203E8EB530D",
     "BBDD005400540D", {}),
    ("set_trigger_action", {"input": 1, "when": "success", "op": "rf1y.set_output",
                            "args": {"pin": 1, "level": "high", "duration_ms": 900}},
     "AA5509540102045101010384D25E0D", "BBDD005400540D", {}),
    ("set_trigger_action", {"input": 1, "when": "failure", "op": "rf1y.set_output",
                            "args": {"pin": 2, "level": "high", "duration_ms": 900}},
     "AA5509540103045102010384D15F0D", "BBDD005400540D", {}),
    ("clear_trigger_action", {"input": 2}, request(0x54, "02 01 FFFF"), "BBDD005400540D", {}),
    ("restore_defaults", {}, "AA55055F53415645005B0D", "BBDD005F005F0D", {}),
    ("save_settings", {}, request(0x5F, "53415645 01"), "BBDD005F005F0D", {}),
    ("set_heartbeat", {"mode": "idle", "interval_s": 10}, "AA5503BF010A01B60D", reply(0xBF, "5F"),
     {"ticks": 0x5F}),
    ("set_heartbeat", {"mode": "always", "interval_s": 0}, request(0xBF, "000001"), reply(0xBF),
     {}),
    ("get_info", {"item": "reader_firmware"}, "AA55017002730D", "BBDD057000312E302E35410D",
     {"text": "1.0.5"}),
    ("get_access_antenna", {}, "AA55017101710D", "BBDD0271000101730D", {"antenna": 1}),
    ("get_antenna_sequence", {}, "AA55017102720D", "BBDD04710002010203770D",
     {"antennas": [1, 2, 3]}),
    ("get_power", {}, "AA550072720D", HELLO["AA550072720D"], {"ports": PORTS}),
    ("get_hop_table", {}, "AA550073730D",
     "BBDD1873000D3AB80D3EA00D42880DC3700DC7580DCB400DCF280DD3103E0D",
     {"frequencies_khz": HOPS[1:]}),
    ("get_region", {}, "AA550074740D", "BBDD01740000750D", {"region": "custom"}),
    ("get_gen2", {}, "AA550075750D", "BBDD0875001500202000000000680D", GEN2),
    ("get_pins", {}, "AA550081810D", "BBDD0281000C018E0D", {"inputs": [3, 4], "high": [1]}),
    ("get_trigger", {"input": 1}, "AA55018301830D", "BBDD01830001830D", {"edge": "rising"}),
    ("get_trigger_action", {"input": 1}, "AA5502840101860D", "BBDD08840001045200010064338D0D",
     {"op": "rf1y.beep", "args": {"on": True, "duration_ms": 100}}),
    ("get_temperature", {}, "AA550090900D", "BBDD01900024B50D", {"temperature_c": 36}),
    ("get_temperature", {}, "AA550090900D", reply(0x90, "F6"), {"temperature_c": -10}),
    ("get_serial", {}, "AA550091910D", HELLO["AA550091910D"], {"serial": "04180509013743018"}),
]


def as_bytes(frame):
    return bytes.fromhex(frame) if isinstance(frame, str) else frame


def call(reader, op, args):
    return reader.call("rf1y", "rf1y." + op, allow=ALL_GUARDS, **args)


@pytest.mark.parametrize("op, args, sent, answer, result", CASES, ids=[case[0] for case in CASES])
def test_command(rig, op, args, sent, answer, result):
    reader = rig.scripted(HELLO, PACKED_GEN2, {sent: answer})
    got = call(reader, op, args)
    assert got["ok"], got
    for tag in got["result"].get("tags", []):
        tag.pop("time", None)
    assert got["result"] == result
    assert reader.got(sent) >= 1 + (sent in HELLO) and reader.unexpected == b""
    if op.endswith("_continuous"):
        assert reader.requests[-1] == as_bytes(STOP)


@pytest.mark.parametrize("op, answer, code, vendor_code", [
    ("write", "BBDD000346450D", "tag_error", 0x46),
    ("read", "BBDD000442460D", "tag_error", 0x42),
    ("read", reply(0x04, status=0x53), "access_denied", 0x53),
    ("read", reply(0x04, status=0x75), "antenna_error", 0x75),
    ("read", reply(0x04, status=0xE1), "reader_error", 0xE1),
    ("lock", "BBDD000541440D", "tag_error", 0x41),
    ("kill", "BBDD00064A4C0D", "access_denied", 0x4A),
    ("block_write", "BBDD000701060D", "tag_error", 0x01),
    ("block_erase", "BBDD000840480D", "no_tag", 0x40),
])
def test_failure(rig, op, answer, code, vendor_code):
    _, args, sent, _, _ = next(case for case in CASES if case[0] == op)
    error = call(rig.scripted(HELLO, {sent: answer}), op, args)["error"]
    assert (error["code"], error["vendor_code"]) == (code, vendor_code)


def test_every_code_has_a_case_and_an_operation(shared_data):
    ops = json.loads(run("describe", "--driver", "rf1y", status=0).stdout)["ops"]
    own = [op for op in ops if op["name"].startswith("rf1y.")]
    assert {op["name"] for op in own} == {"rf1y." + case[0] for case in CASES}
    assert {op["codes"][0] for op in own} == reference.command_codes("rf1y")
    assert {f"{as_bytes(case[2])[3]:02X}" for case in CASES} == reference.command_codes("rf1y")


def test_every_host_frame_has_a_case(shared_data):
    frames = {frame["bytes"] for frame in reference.frames("rf1y", "host")}
    assert frames and frames <= {as_bytes(case[2]) for case in CASES}


@pytest.mark.parametrize("frame, tags", [
    (reply(0x01, "01 CB 02 0000 0D0DBBDD"), [("0D0DBBDD", None)]),
    (reply(0x01, "01 CB 02 0000"), [("", None)]),
    (reply(0xA1, "01 CB 02 0000 AABBCCDD 0010 1234"), [("AABBCCDD", "1234")]),
    (reply(0x02, "02 01CB01 0000 01CB01 0800 ABCD"), [("", None), ("ABCD", None)]),
    (reply(0x02, "09 01CB01 0800 ABCD"), [("ABCD", None)]),  # the count of a longer list
    (reply(0x01, "01 CB 02 3000 AABBCCDD"), []),  # the PC disagrees
    (reply(0x02, "02 01CB01 0800 ABCD 01CB01 3000 1122"), []),
    (reply(0x02, "00"), []),
    (reply(0x01, "01 CB 02 0800 ABCD", status=0x42), []),
    (reply(0xBF, "01 CB 02 0800 ABCD"), []),
])
def test_records(frame, tags):
    lines = json_lines(run("decode", "--driver", "rf1y", stdin=frame.hex()).stdout)
    assert [(line["epc"], line.get("data")) for line in lines if line["type"] == "tag"] == tags


@pytest.mark.parametrize("status", [0x11, 0x12, 0x19])
def test_a_command_that_the_firmware_lacks_is_named(rig, status):
    reader = rig.scripted(HELLO, {request(0x74): reply(0x74, status=status)})
    error = call(reader, "get_region", {})["error"]
    assert (error["code"], error["vendor_code"]) == ("unsupported", status)
    assert "command 0x74" in error["message"]


def test_a_tid_that_misses_cut_short_is_not_taken_for_the_whole_batch(rig):
    tid, other_tid = "E28011052000000040000001", "E28011052000000040000002"
    by_epc, by_cut_tid, by_tid = f"01 00000020 60 {EPC}", f"02 00000000 40 {tid[:16]}", (
        f"02 00000000 60 {tid}")

    def with_tids(mask, words, *tags):
        records = "".join(f"01 CB 00 3000 {epc} {16 * words:04X} {tid[:4 * words]}"
                          for epc, tid in tags)
        return {request(0xA2, f"00C8 00000000 {mask} 02 00000000 {words:02X}"):
                reply(0xA2, f"{len(tags):02X} {records}")}

    def plain(mask, *epcs):
        records = "".join(f"01 CB 00 3000 {epc}" for epc in epcs)
        return {request(0x02, f"00C8 {mask}"): reply(0x02, f"{len(epcs):02X} {records}")}

    reader = rig.scripted(
        HELLO, PACKED_GEN2,
        with_tids(by_epc, 6), plain(by_epc, EPC), with_tids(by_epc, 4, (EPC, tid)),
        with_tids(by_cut_tid, 6, (EPC, tid), (OTHER_EPC, other_tid)),
        plain(by_cut_tid, EPC, OTHER_EPC), with_tids(by_tid, 6, (EPC, tid)),
        {request(0x04, f"03E8 00000000 {by_tid} 03 00000000 01"): reply(0x04, "CAFE")})
    got = reader.call("rf1y", "tag.read", epc=EPC, words=1, **USER)
    assert got.get("result") == {"data": "CAFE", "epc": EPC, "tid": tid}, got
