"""Each command's bytes and decoded reply, written out from the manual's tables."""

import json
from dataclasses import dataclass, field

import pytest

from harness import reference, run
from harness.chafon import captures, frame, hello, script

EPC = "3039606303C74380001A0559"
TID = "E28011602000001122334455"
UID = "E004000012345678"
PASSWORD = "11223344"
BY_EPC = f"01 0020 60 {EPC}"
BY_TID = f"02 0000 60 {TID}"
NAMED = {"epc": EPC, "password": PASSWORD}
LISTED = f"01 02 01 0C {EPC} 40"
TAGS = {"tags": [{"epc": EPC, "antenna": 2, "rssi_raw": 64}]}
TAGS_6B = {"tags": [{"uid": UID, "protocol": "6b", "antenna": 1, "rssi_raw": 80}]}

# How the one tag in the field is found before a command on it.
FINDING = {
    "d840": {f"19 02 00 {mask} 02 0000 06 00000000 00 80 0A":
             f"01 01 02 00 0C {EPC} 40 81 0C {TID} 40" for mask in (BY_EPC, BY_TID)},
    "uhfreader18": {"01": f"01 01 0C {EPC}", f"02 06 {EPC} 02 00 06 00000000": f"00 {TID}"},
}


@dataclass
class Case:
    op: str
    args: dict
    exchanges: dict
    result: dict = field(default_factory=dict)
    guard: str = None
    driver: str = "d840"


def case(op, args, request, reply="00", result=None, guard=None, also=None):
    driver = "uhfreader18" if op.startswith("uhfreader18") else "d840"
    return Case(op.removeprefix("uhfreader18:"), args, {request: reply, **(also or {})},
                result or {}, guard, driver)


INVENTORY = [
    case("d840.inventory", {}, "01 04 00", LISTED, TAGS),
    case("d840.inventory", {"antenna": 1, "scan_time_ms": 1100}, "01 04 00 00 80 0B", "01 01 00",
         {"tags": []}),
    case("d840.inventory", {"q": 1, "antenna": 1}, "01 01 00 00 80 0A", f"03{LISTED[2:]}|01 02 00",
         TAGS),
    case("d840.inventory",
         {"q": 7, "auto_session": True, "special_strategy": True, "fast_id": True,
          "statistics": True, "select_mask": "E280", "select_bank": "tid", "select_bits": 12,
          "antenna": 4, "target": "b", "scan_time_ms": 300},
         "01 E7 FF 02 0000 0C E280 01 83 03", f"02 08 01 98 {EPC}{TID} 41|26 08 0078 00000024",
         {"tags": [{"epc": EPC, "tid": TID, "antenna": 4}], "reads": 36, "reads_per_s": 120}),
    case("d840.inventory", {"tid_word": 2, "tid_words": 2}, "01 04 00 02 02",
         "01 01 01 04 20000011 40", {"tags": [{"tid": "20000011"}]}),
    case("d840.inventory_single", {}, "0F", LISTED, TAGS),
    case("d840.inventory_buffered", {"session": 1, "antenna": 1, "scan_time_ms": 300},
         "18 04 01 00 80 03", "00 0002 0001", {"buffered_tags": 2, "reads": 1}),
    case("d840.inventory_mixed", {"bank": "user", "word": 258, "words": 2, "password": PASSWORD},
         f"19 04 00 03 0102 02 {PASSWORD}", f"03 01 01 00 0C {EPC} 40|01 01 01 81 04 CAFEF00D 42",
         {"tags": [{"epc": EPC, "data": "CAFEF00D", "rssi_raw": 64}]}),
    case("d840.inventory_by_epc", {"match": "6060", "bit": 16, "bits": 11, "exclude": True},
         "1A 01 000B 0010 6060", LISTED, TAGS),
    case("d840.inventory_by_epc", {"match": "3039"}, "1A 00 0010 0000 3039", LISTED, TAGS),
    case("d840.inventory_qt", {"session": 2, "statistics": True}, "1B 84 02",
         f"26 02 0005 00000001|{LISTED}", {**TAGS, "reads": 1, "reads_per_s": 5}),
    case("d840.set_buffer_format", {"max_epc_bytes": 62}, "70 01"),
    case("d840.get_buffer_format", {}, "71", "00 00", {"max_epc_bytes": 16}),
    case("d840.read_buffer", {}, "72", f"01 01 05 0C {EPC} D0 03",
         {"tags": [{"epc": EPC, "antennas": [1, 3], "rssi_raw": 208, "count": 3}]}),
    case("d840.clear_buffer", {}, "73"),
    case("d840.count_buffer", {}, "74", "00 0210", {"buffered_tags": 528}),
    case("d840.set_auto_parameters",
         {"pause_ms": 50, "filter_s": 9, "q": 5, "session": 1, "select_mask": "30", "tid_words": 6},
         "75 00 03 09 05 01 01 0020 08 30 00 06"),
    case("d840.set_work_mode", {"mode": "trigger_low"}, "76 02"),
    case("d840.get_work_mode", {}, "77",
         "00 00 01 04 09 45 FF 02 0008 0C E280" + "00" * 30 + "0106",
         {"mode": "answer", "protocol": "6b", "pause_ms": 100, "filter_s": 9, "q": 5,
          "special_strategy": True, "auto_session": True, "select_bank": "tid", "select_bit": 8,
          "select_bits": 12, "select_mask": "E280", "tid_word": 1, "tid_words": 6}),
    case("d840.set_heartbeat", {"interval_s": 90}, "78 83", "00 03", {"interval_s": 90}),
    case("d840.get_heartbeat", {}, "78 00", "00 7F", {"interval_s": 3810}),
]

GEN2 = [
    case("tag.read", {**NAMED, "bank": "user", "word": 1, "words": 2},
         f"02 FF 03 01 02 {PASSWORD} {BY_TID}", "00 CAFEF00D", {"data": "CAFEF00D"}),
    case("tag.read", {**NAMED, "bank": "user", "word": 256, "words": 1},
         f"15 FF 03 0100 01 {PASSWORD} {BY_TID}", "00 BEEF", {"data": "BEEF"}),
    case("tag.write", {**NAMED, "bank": "user", "word": 1, "data": "BEEF"},
         f"03 01 FF 03 01 BEEF {PASSWORD} {BY_TID}", result={"tid": TID},
         also={f"02 FF 03 01 01 {PASSWORD} {BY_TID}": "00 BEEF"}),
    case("tag.write", {**NAMED, "bank": "user", "word": 256, "data": "BEEF"},
         f"16 01 FF 03 0100 BEEF {PASSWORD} {BY_TID}",
         also={f"15 FF 03 0100 01 {PASSWORD} {BY_TID}": "00 BEEF"}),
    case("tag.kill", NAMED, f"05 FF {PASSWORD} {BY_TID}", guard="kill"),
    case("tag.lock", {**NAMED, "area": "user", "action": "lock"},
         f"06 FF 04 02 {PASSWORD} {BY_TID}"),
    case("tag.lock", {**NAMED, "area": "access_password", "action": "permaunlock"},
         f"06 FF 01 01 {PASSWORD} {BY_TID}", guard="permalock"),
    case("tag.erase", {**NAMED, "bank": "user", "word": 2, "words": 3},
         f"07 FF 03 02 03 {PASSWORD} {BY_TID}",
         also={f"02 FF 03 02 03 {PASSWORD} {BY_TID}": "00 000000000000"}),
    case("d840.read_masked",
         {"select_mask": "AB", "select_bank": "user", "bank": "tid", "words": 1},
         "02 FF 02 00 01 00000000 03 0000 08 AB", "00 E280", {"data": "E280"}),
    case("d840.write_masked", {"select_mask": "30", "bank": "user", "data": "BEEF"},
         "03 01 FF 03 00 BEEF 00000000 01 0020 08 30", guard="bulk_write"),
    case("d840.write_any_epc", {"new_epc": "AAAABBBB", "password": PASSWORD},
         f"04 02 {PASSWORD} AAAABBBB", guard="bulk_write"),
    case("d840.read_protect", NAMED, f"08 FF {PASSWORD} {BY_TID}"),
    case("d840.read_protect_any", {"password": PASSWORD}, f"09 {PASSWORD}", guard="bulk_write"),
    case("d840.reset_read_protect", {"password": PASSWORD}, f"0A {PASSWORD}", guard="bulk_write"),
    case("d840.check_read_protect", {}, "0B", "00 01", {"read_protected": True}),
    case("d840.set_eas", {**NAMED, "enabled": True}, f"0C FF {PASSWORD} 01 {BY_TID}"),
    case("d840.detect_eas", {}, "0D", "00", {"alarm": True}),
    case("d840.detect_eas", {}, "0D", "FB", {"alarm": False}),
    case("d840.block_write", {**NAMED, "bank": "user", "word": 4, "data": "CAFEF00D"},
         f"10 02 FF 03 04 CAFEF00D {PASSWORD} {BY_TID}"),
    case("d840.get_qt", NAMED, f"11 FF {PASSWORD} {BY_TID}", "00 0002",
         {"public": False, "short_range": True}),
    case("d840.set_qt", {**NAMED, "public": True, "short_range": False},
         f"12 FF 0001 {PASSWORD} {BY_TID}"),
    case("d840.set_tag_function", {"function": 1}, "3A 01", "00 01", {"function": 1}),
    case("d840.set_peek_password", {"password": PASSWORD}, f"7D {PASSWORD}"),
    case("d840.get_peek_password", {}, "7E", f"00 {PASSWORD}", {"password": PASSWORD}),
    case("d840.em4325_sync_time", {"unix_time_s": 1700000000}, "85 6553F100", guard="bulk_write"),
    case("d840.em4325_get_temperature", {**NAMED, "with_uid": True, "new_sample": False},
         f"86 FF 01 00 {PASSWORD} {BY_TID}", f"00 {UID} 41F60000 6553F100",
         {"chip_uid": UID, "sensor_data": "41F60000", "temperature_c": -2.5,
          "time": "2023-11-14T22:13:20.000Z"}),
    case("d840.em4325_spi", {**NAMED, "command": "9F00", "reply_bytes": 3, "clock": "160khz",
                             "start_delay": "5ms", "byte_delay": "50us"},
         f"87 02 FF 03 02 03 01 9F00 {PASSWORD} {BY_TID}", "00 EF4014", {"data": "EF4014"}),
    case("d840.em4325_reset_alarms", NAMED, f"88 FF {PASSWORD} {BY_TID}"),
]

ISO_6B = [
    case("d840.6b_inventory_single", {}, "50", f"00 01 08 {UID} 50", TAGS_6B),
    case("d840.6b_inventory", {"condition": "less", "byte": 8, "byte_mask": "C0", "data": UID},
         f"51 03 08 C0 {UID}", f"17 01 01 08 {UID} 50|15 01 00", TAGS_6B),
    case("d840.6b_read", {"uid": UID, "byte": 18, "bytes": 2}, f"52 12 {UID} 02", "00 BEEF",
         {"data": "BEEF"}),
    case("d840.6b_write", {"uid": UID, "byte": 18, "data": "BEEF01"}, f"53 12 {UID} BEEF01"),
    case("d840.6b_check_lock", {"uid": UID, "byte": 0}, f"54 00 {UID}", "00 01", {"locked": True}),
    case("d840.6b_lock", {"uid": UID, "byte": 223}, f"55 DF {UID}", guard="permalock"),
]

READER = [
    case("d840.get_info", {}, "21", "00 0301 10 02 31 80 1A 03 05 0000 01",
         {"firmware": "3.1", "type": 16, "gen2": True, "iso_6b": False, "region": "fcc",
          "frequency_min_khz": 902750, "frequency_max_khz": 927250, "power_dbm": 26,
          "scan_time_ms": 300, "antennas": [1, 3], "antenna_check": True}),
    case("d840.set_address", {"address": 7}, "24 07", guard="link"),
    case("d840.set_scan_time", {"scan_time_ms": 2000}, "25 14"),
    case("d840.set_baud", {"baud": 115200}, "28 06", guard="link"),
    case("d840.set_power", {"power_dbm": 30, "temporary": False}, "2F 1E"),
    case("d840.signal", {"on_ms": 200, "off_ms": 50, "times": 3}, "33 04 01 03"),
    case("d840.set_antennas", {"antennas": [1, 4]}, "3F 89"),
    case("d840.set_antennas", {"antennas": [5, 8], "temporary": False}, "3F 00 00 90"),
    case("d840.set_beeper", {"enabled": True}, "40 01"),
    case("d840.set_beeper", {"enabled": False}, "40 00"),
    case("d840.set_outputs", {"output_1": "low", "output_2": "high"}, "46 02"),
    case("gpio.set", {"pin": 1, "level": "low"}, "46 02", also={"47": "00 31"}),
    case("d840.get_pins", {}, "47", "00 21",
         {"input_1": "high", "output_1": "low", "output_2": "high"}),
    case("d840.get_serial", {}, "4C", "00 17439015", {"serial": "17439015"}),
    case("d840.set_antenna_check", {"enabled": True}, "66 01"),
    case("d840.set_interface", {"interface": "uart"}, "6A 01", guard="link"),
    case("d840.set_antenna_threshold", {"return_loss_db": 10}, "6E 8A", "00 0A",
         {"return_loss_db": 10}),
    case("d840.get_antenna_threshold", {}, "6E 00", "00 06", {"return_loss_db": 6}),
    case("d840.set_write_power", {"write_power_dbm": 27}, "79 9B"),
    case("d840.get_write_power", {}, "7A", "00 14", {"write_power_dbm": 20, "enabled": False}),
    case("d840.set_write_retries", {"retries": 7}, "7B 87", "00 07", {"retries": 7}),
    case("d840.get_write_retries", {}, "7B 00", "00 03", {"retries": 3}),
    case("d840.set_dense_reader_mode", {"enabled": True}, "90 81", "00 01", {"enabled": True}),
    case("d840.get_dense_reader_mode", {}, "90 00", "00 00", {"enabled": False}),
    case("d840.get_return_loss", {"frequency_khz": 915000, "antenna": 3}, "91 000DF638 02", "00 12",
         {"return_loss_db": 18}),
    case("d840.get_temperature", {}, "92", "00 00 0C", {"temperature_c": -12}),
]

OLD_DIALECT = [
    case("uhfreader18.inventory", {}, "01", f"01 01 0C {EPC}", {"tags": [{"epc": EPC}]}),
    case("uhfreader18.inventory", {}, "01", "FB", {"tags": []}),
    case("uhfreader18.get_info", {}, "21", "00 0117 08 03 4E 00 0D 1E",
         {"firmware": "1.23", "region": "etsi", "frequency_max_khz": 867900, "power_dbm": 13}),
    case("uhfreader18.set_work_mode", {"mode": "trigger_high"}, "35 03 06 04 00 01 00"),
    case("uhfreader18.get_work_mode", {}, "36", "00 001E0A0F 00 06 02 01 04 05 08 00",
         {"mode": "answer", "protocol": "gen2", "output": "serial", "quiet": True, "source": "tid",
          "word": 1, "words": 4, "filter_s": 5}),
    case("uhfreader18.set_beeper", {"enabled": False}, "35 80", "00 00", also={"36": "FE"}),
    case("uhfreader18.set_beeper", {"enabled": True}, "35 81", "00 01", also={"36": "FE"}),
    case("uhfreader18:tag.read", {**NAMED, "bank": "user", "word": 1, "words": 1},
         f"02 06 {EPC} 03 01 01 {PASSWORD}", "00 BEEF", {"data": "BEEF"}),
    case("uhfreader18.set_eas", {**NAMED, "enabled": False}, f"0C 06 {EPC} {PASSWORD} 00"),
]

CASES = INVENTORY + GEN2 + ISO_6B + READER + OLD_DIALECT


def holds(actual, expected):
    """Whether every expected field is there; a record may have more."""
    if isinstance(expected, dict):
        return all(key in actual and holds(actual[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(map(holds, actual, expected))
    return actual == expected


def scripted(rig, driver, exchanges):
    return rig.scripted(hello(driver), script(FINDING[driver]), script(exchanges))


@pytest.mark.parametrize("one", CASES, ids=lambda one: f"{one.op}-{next(iter(one.exchanges))[:8]}")
def test_request_and_reply(rig, one):
    reader = scripted(rig, one.driver, one.exchanges)
    if one.guard:
        refused = reader.call(one.driver, one.op, **one.args)
        assert refused["error"]["code"] == "forbidden"
        assert not reader.got(frame(next(iter(one.exchanges))))
    reply = reader.call(one.driver, one.op, allow=[one.guard] if one.guard else [], **one.args)
    assert reply["ok"], (reply, reader.unexpected.hex())
    assert holds(reply.get("result", {}), one.result), reply
    assert all(reader.got(frame(request)) for request in one.exchanges)
    assert reader.unexpected.hex() == ""


@pytest.mark.parametrize("status, code, meaning", [
    ("05", "access_denied", "password"), ("0B", "unsupported", "does not have"),
    ("F8", "antenna_error", "antenna"), ("FA", "tag_error", "poor"), ("FB", "no_tag", "no tag"),
    ("FC 04", "access_denied", "locked"), ("FC 0B", "tag_error", "power"),
    ("FF", "invalid_argument", "parameter"), ("77", "reader_error", "77"),
])
def test_status_codes(rig, status, code, meaning):
    error = scripted(rig, "d840", {"0B": status}).call("d840", "d840.check_read_protect")["error"]
    assert (error["code"], error["vendor_code"]) == (code, int(status[:2], 16))
    assert meaning in error["message"]


def info(band="4E 00", power="1E", antennas="01"):
    return f"00 0016 0C 03 {band} {power} 0A {antennas} 0000 00"


# The setting, its request, and the getter with its replies before and after.
SETTINGS = [
    ({"region": "taiwan", "frequency_min_khz": 922750}, "22 8B 81", "21", info(), info("8B 81")),
    ({"frequency_max_khz": 866100}, "22 45 00", "21", info(), info("45 00")),
    ({"power_dbm": 20}, "2F 94", "21", info(), info(power="14")),
    ({"antennas": [2, 4]}, "3F 8A", "21", info(), info(antennas="0A")),
    ({"power_dbm": 33}, "2F A1", "21", info(), info(power="21")),
    ({"antennas": [1, 8]}, "3F 01 00 81", "21", info(), info(antennas="81")),
    ({"antennas": [2]}, "3F 01 00 02", "21", info(antennas="10"), info(antennas="02")),
    ({"write_power_dbm": 20}, "79 94", "7A", "00 14", "00 94"),
    ({"link_profile": 3}, "7F 83", "7F 00", "00 01", "00 03"),
]


@pytest.mark.parametrize("wanted, request_hex, getter, before, after", SETTINGS,
                         ids=[row[1] for row in SETTINGS])
def test_settings(rig, wanted, request_hex, getter, before, after):
    reader = scripted(rig, "d840", {"7A": "00 00", "7F 00": "00 01", request_hex: "00",
                                    getter: [before, after]})
    reply = reader.call("d840", "settings.set", **wanted)
    assert reply["ok"] and holds(reply["result"], wanted), reply
    assert reader.got(frame(request_hex)) == 1 and reader.unexpected == b""


def test_an_unknown_command_is_refused_under_code_00(rig):
    reader = rig.scripted(hello("d840"), {frame("7A"): frame("00 FE")})
    error = reader.call("d840", "d840.get_write_power")["error"]
    assert (error["code"], error["vendor_code"]) == ("unsupported", 0xFE)
    assert "command 0x7A" in error["message"]


@pytest.mark.parametrize("op, args, cause", [
    ("d840.inventory", {"target": "b"}, "antenna"),
    ("d840.inventory", {"select_mask": "AB", "select_bits": 9}, "select_bits"),
    ("d840.inventory", {"select_mask": "AB" * 32}, "255"),
    ("d840.inventory_by_epc", {"match": "ABCD", "bit": 490}, "496"),
    ("d840.set_auto_parameters", {"pause_ms": 40}, "pause_ms"),
    ("d840.set_buffer_format", {"max_epc_bytes": 32}, "16 or 62"),
    ("d840.set_baud", {"baud": 14400}, "57600"),
    ("d840.6b_read", {"uid": UID, "byte": 220, "bytes": 5}, "223"),
    ("d840.get_return_loss", {"frequency_khz": 915010}, "125"),
    ("settings.set", {"region": "etsi", "frequency_min_khz": 865200}, "steps of 200"),
    ("settings.set", {"power_dbm": 34}, "33"),
])
def test_bad_arguments_send_nothing(rig, op, args, cause):
    reader = rig.scripted(hello("d840"))
    error = reader.call("d840", op, allow=["link"], **args)["error"]
    assert error["code"] == "invalid_argument" and cause in error["message"]
    assert reader.unexpected == b""


def test_every_code_of_the_manual_is_described_and_tested(shared_data):
    described = json.loads(run("describe", "--driver", "d840", status=0).stdout)["ops"]
    codes = {op["name"]: op.get("codes", []) for op in described}
    tested = {(one.op, next(iter(one.exchanges))[:2]) for one in CASES if one.driver == "d840"}
    tested |= {("settings.set", row[1][:2]) for row in SETTINGS}
    assert {code for _, code in tested} == reference.command_codes("d840")
    assert all(code in codes[op] for op, code in tested)
    assert {name for name in codes if name.startswith("d840.")} <= {op for op, _ in tested}


@pytest.mark.parametrize("driver", ["d840", "uhfreader18"])
def test_every_captured_request_is_reproduced(rig, shared_data, driver):
    identified = rig.scripted(hello(driver))
    assert identified.call(driver, "reader.info")["ok"]
    sent = {frame(request) for one in CASES if one.driver == driver for request in one.exchanges}
    captured = {line["bytes"] for line in captures(driver, "host")}
    assert captured and captured <= sent | set(identified.requests)


def test_a_reader_that_is_ending_an_earlier_programs_round_is_asked_again(rig):
    greeting, who = hello("d840"), frame("21", 0xFF)
    reader = rig.scripted(greeting, {who: [frame("19 01 01 00"), *greeting[who]]})
    assert reader.call("d840", "reader.info", "--baud", 57600)["ok"]
    assert reader.got(who) == 2
