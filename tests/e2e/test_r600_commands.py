"""Each R-600 command: the bytes sent and the reply decoded, written out from the manual."""

import json
import re
from collections import namedtuple

import pytest

from harness import reference, run
from harness.r600 import HELLO, frame, script

# The first exchange is the one under test. Each is a request and its replies, from Cmd on.
Case = namedtuple("Case", "command exchanges result", defaults=[{}])

EPC = "000000000000000000000002"
TID = "E28011052000000040000003"
UID = "E004112233445566"
ON_AIR = f"3000 {EPC} 2DEF"  # PC, EPC and CRC
TAG = {"epc": EPC, "pc": "3000", "antenna": 2, "rssi_dbm": -58, "frequency_khz": 915000}
NAMED = {"epc": EPC, "tid": TID}


def read_reply(data):
    size = len(data) // 2
    return f"81 0001 {16 + size:02X} {ON_AIR} {data} {size:02X} 84 01"


def changed(code):
    return f"{code} 0001 10 {ON_AIR} 10 8C 01"


# Selecting the tag, and reading its TID to be sure that it is alone.
FIND = [(f"85 00 0C {EPC}", "85 10"), ("86", f"86 00 0C {EPC}"),
        *((f"81 02 00 0{words} 00000000", read_reply(TID[:4 * words])) for words in (6, 4, 2))]
NEW_EPC = "01" * 12
LOCK_AREAS = {"user": 1, "tid": 2, "epc": 3, "access_password": 4, "kill_password": 5}
LOCK_ACTIONS = {"unlock": 0, "lock": 1, "permaunlock": 2, "permalock": 3}

CASES = [
    Case("gpio.get pin=2", [("60", "60 00 01")], {"level": "high"}),
    Case("gpio.get pin=1", [("60", "60 00 01")], {"level": "low"}),
    Case("gpio.set pin=3 level=high", [("61 03 01", "61 10")]),
    Case("gpio.set pin=4 level=low", [("61 04 00", "61 10")]),
    Case("r600.set_antenna_detector sensitivity_db=6", [("62 06", "62 10")]),
    Case("r600.get_antenna_detector", [("63", "63 03")], {"sensitivity_db": 3}),
    Case("r600.set_temporary_power power_dbm=20", [("66 14", "66 10")]),
    Case(f"r600.set_identifier identifier={TID}", [(f"67 {TID}", "67 10")]),
    Case("r600.get_identifier", [("68", f"68 {TID}")], {"identifier": TID}),
    Case("r600.set_link_profile link_profile=3", [("69 D3", "69 10")]),
    Case("r600.get_link_profile", [("6A", "6A D1")], {"link_profile": 1}),
    Case("reader.reboot", [("70",)]),
    Case("r600.set_baud baud=38400", [("71 03", "71 10")]),
    Case("r600.set_baud baud=115200", [("71 04", "71 10")]),
    Case("r600.get_firmware", [("72", "72 8101")], {"major": 129, "minor": 1}),
    Case("r600.set_address address=254", [("73 FE", "73 10")]),
    *(Case(f"r600.set_antenna antenna={index + 1}", [(f"74 0{index}", "74 10")])
      for index in range(4)),
    Case("r600.get_antenna", [("75", "75 03")], {"antenna": 4}),
    Case("r600.set_power power_dbm=33", [("76 21", "76 10")]),
    Case("r600.set_power power_dbm=0,10,20,30", [("76 00 0A 14 1E", "76 10")]),
    Case("r600.get_power", [("77", "77 21")], {"power_dbm": 33}),
    Case("r600.get_power", [("77", "77 10")], {"power_dbm": 16}),
    Case("r600.get_power", [("77", "77 00 0A 14 1E")], {"power_dbm": [0, 10, 20, 30]}),
    Case("r600.set_region region=etsi", [("78 02 00 06", "78 10")]),
    Case("r600.set_region region=fcc frequency_min_khz=915000 frequency_max_khz=915000",
         [("78 01 21 21", "78 10")]),
    Case("r600.set_region region=custom frequency_min_khz=915000 frequency_max_khz=916000 "
         "frequency_step_khz=250", [("78 04 19 05 0DF638", "78 10")]),
    Case("r600.get_region", [("79", "79 03 2B 35")],
         {"region": "china", "frequency_min_khz": 920000, "frequency_max_khz": 925000}),
    Case("r600.get_region", [("79", "79 04 19 05 0DF638")],
         {"region": "custom", "frequency_min_khz": 915000, "frequency_max_khz": 916000,
          "frequency_step_khz": 250}),
    Case("r600.set_beeper beeper=tag", [("7A 02", "7A 10")]),
    Case("r600.get_temperature", [("7B", "7B 01 25")], {"temperature_c": 37}),
    Case("r600.get_temperature", [("7B", "7B 00 05")], {"temperature_c": -5}),
    Case("r600.get_return_loss frequency_khz=915000", [("7E 21", "7E 10")], {"return_loss_db": 16}),
    Case("r600.buffered_inventory repeat=255", [("80 FF", "80 01 0102 0304 00010000")],
         {"antenna": 2, "tag_count": 258, "reads_per_s": 772, "reads": 65536}),
    Case(f"tag.read epc={EPC} bank=user word=4 words=2 password=11223344",
         [("81 03 04 02 11223344", read_reply("CAFEF00D")), *FIND], {"data": "CAFEF00D"}),
    Case(f"tag.write epc={EPC} bank=user word=1 data=CAFE password=11223344",
         [("82 11223344 03 01 01 CAFE", changed("82")),
          ("81 03 01 01 11223344", read_reply("CAFE")), *FIND], NAMED),
    Case(f"tag.write bank=epc word=2 data={NEW_EPC}",
         [(f"82 00000000 01 02 06 {NEW_EPC}", changed("82")),
          ("81 01 02 06 00000000", read_reply(NEW_EPC))]),
    *(Case(f"tag.lock epc={EPC} area={area} action={action} password=11223344",
           [(f"83 11223344 0{LOCK_AREAS[area]} 0{LOCK_ACTIONS[action]}", changed("83")), *FIND],
           NAMED) for area, action in zip(LOCK_AREAS, [*LOCK_ACTIONS, "lock"])),
    Case(f"tag.kill epc={EPC} password=11223344", [("84 11223344", changed("84")), *FIND], NAMED),
    Case(f"r600.set_epc_match epc={EPC}", FIND[:2]),
    Case("r600.set_epc_match", [("85 01", "85 10")]),
    Case("r600.get_epc_match", [("86", "86 01")], {"matching": False}),
    Case("r600.get_epc_match", [("86", f"86 00 0C {EPC}")], {"matching": True, "epc": EPC}),
    Case("r600.real_time_inventory", [("89 01", f"89 85 3000 {EPC} 48", "89 01 0011 00000005")],
         {"antenna": 2, "reads_per_s": 17, "reads": 5, "tags": [TAG]}),
    Case("r600.fast_switch_inventory antennas=2,4 stay=3,1 interval_ms=10 repeat=2",
         [("8A 0103 0301 FF00 FF00 0A 02", f"8A 85 3000 {EPC} 48", "8A 03 22",
           "8A 000005 0000008D")], {"reads": 5, "duration_ms": 141, "tags": [TAG]}),
    Case("r600.fast_switch_inventory antennas=8",
         [("8A 0701" + " FF00" * 7 + " 00 01", f"8A 87 3000 {EPC} C8", "8A 000001 00000028")],
         {"tags": [{**TAG, "antenna": 8}]}),
    Case("r600.session_inventory session=2 target=b repeat=3",
         [("8B 02 01 03", f"8B 85 3000 {EPC} 48", "8B 01 0060 0000003B")],
         {"antenna": 2, "reads_per_s": 96, "reads": 59, "tags": [TAG]}),
    Case("r600.set_fast_tid enabled=true", [("8C 8D", "8C 10")]),
    Case("r600.save_fast_tid enabled=false", [("8D 00", "8D 10")]),
    Case("r600.get_fast_tid", [("8E", "8E 8D")], {"enabled": True}),
    Case("r600.get_fast_tid", [("8E", "8E 00")], {"enabled": False}),
    Case("r600.get_buffer", [("90", f"90 0002 10 {ON_AIR} 48 85 07",
                              "90 0002 06 0800 1122 CA9E 62 00 FF")],
         {"tags": [{**TAG, "count": 7}, {"epc": "1122", "rssi_dbm": -31, "count": 255}]}),
    Case("r600.get_buffer", [("90", "90 38")], {"tags": []}),
    Case("r600.get_and_clear_buffer", [("91", f"91 0001 10 {ON_AIR} 48 85 01")], {"tags": [TAG]}),
    Case("r600.get_buffer_count", [("92", "92 0102")], {"tag_count": 258}),
    Case("r600.clear_buffer", [("93", "93 10")]),
    Case("r600.inventory_6b", [("B0", f"B0 01 {UID}", "B0 01 01")],
         {"antenna": 2, "tag_count": 1, "tags": [{"uid": UID, "protocol": "6b", "antenna": 2}]}),
    Case(f"r600.read_6b uid={UID} byte=8 bytes=3", [(f"B1 {UID} 08 03", "B1 00 0A0B0C")],
         {"antenna": 1, "data": "0A0B0C"}),
    Case(f"r600.write_6b uid={UID} byte=18 data=0A0B0C", [(f"B2 {UID} 12 03 0A0B0C", "B2 00 03")],
         {"bytes_written": 3}),
    Case(f"r600.lock_6b uid={UID} byte=18", [(f"B3 {UID} 12", "B3 00 00")], {"outcome": "locked"}),
    Case(f"r600.lock_6b uid={UID} byte=18", [(f"B3 {UID} 12", "B3 00 FE")],
         {"outcome": "already_locked"}),
    Case(f"r600.query_lock_6b uid={UID} byte=18", [(f"B4 {UID} 12", "B4 00 FE")], {"locked": True}),
    Case("raw code=0x75", [("75", "75 02")], {"data": "02"}),
]

REFUSALS = [
    Case("reader.reboot", [("70", "70 20")], {"code": "reader_error", "vendor_code": 0x20}),
    Case("r600.set_power power_dbm=33", [("76 21", "76 48")], {"code": "invalid_argument"}),
    Case("r600.get_link_profile", [("6A", "6A 24")], {"code": "reader_error", "vendor_code": 0x24}),
    Case("r600.get_temperature", [("7B", "7B 11")], {"code": "reader_error", "vendor_code": 0x11}),
    Case("r600.get_buffer_count", [("92", "92 11")], {"code": "reader_error"}),
    Case("r600.real_time_inventory", [("89 01", "89 22")], {"code": "antenna_error"}),
    Case("r600.clear_buffer", [("93", "93 EE")], {"code": "reader_error", "vendor_code": 0xEE}),
    Case(f"r600.read_6b uid={UID} byte=8 bytes=1", [(f"B1 {UID} 08 01", "B1 36")],
         {"code": "no_tag", "vendor_code": 0x36}),
    Case(f"r600.write_6b uid={UID} byte=8 data=0A0B", [(f"B2 {UID} 08 02 0A0B", "B2 00 01")],
         {"code": "tag_error"}),
    Case(f"r600.lock_6b uid={UID} byte=8", [(f"B3 {UID} 08", "B3 00 FF")], {"code": "tag_error"}),
    Case(f"tag.kill epc={EPC} password=11223344",
         [("84 11223344", f"84 0001 10 {ON_AIR} 35 8C 01"), *FIND],
         {"code": "tag_error", "vendor_code": 0x35}),
    Case(f"tag.read epc={EPC} bank=user word=0 words=1 password=11223344",
         [("81 03 00 01 11223344", "81 40"), *FIND], {"code": "access_denied"}),
]


def includes(whole, part):
    if isinstance(part, dict):
        return all(key in whole and includes(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(includes, whole, part))
    return whole == part


def play(rig, case):
    reader = rig.scripted(HELLO, script(*case.exchanges))
    reply = reader.call("r600", *case.command.split(),
                        allow=["link,kill,permalock,bulk_write,raw"])
    assert reader.unexpected.hex() == ""
    assert frame(case.exchanges[0][0]) in reader.requests
    return reply


def name(case):
    return f"{case.exchanges[0][0][:2]}-{case.command.split()[0]}"


@pytest.mark.parametrize("case", CASES, ids=name)
def test_request_and_reply(rig, case):
    reply = play(rig, case)
    assert reply["ok"] and includes(reply["result"], case.result), reply


@pytest.mark.parametrize("case", REFUSALS, ids=name)
def test_a_status_becomes_an_error(rig, case):
    reply = play(rig, case)
    assert not reply["ok"] and includes(reply["error"], case.result), reply


def test_every_status_of_the_manual_has_a_meaning(rig):
    codes = [0x11, *range(0x20, 0x26), *range(0x31, 0x39), *range(0x40, 0x58)]
    reader = rig.scripted(HELLO, script(*(("93", f"93 {code:02X}") for code in codes)))
    errors = [reader.call("r600", "r600.clear_buffer")["error"] for _ in codes]
    assert [error["vendor_code"] for error in errors] == codes
    meanings = {re.sub(r"0x[0-9A-F]+", "", error["message"]) for error in errors}
    assert len(meanings) == len(codes) and not [text for text in meanings if "manual" in text]


@pytest.mark.parametrize("command, code", [
    ("r600.set_power power_dbm=34", "invalid_argument"),
    ("r600.set_power power_dbm=1,2,3", "invalid_argument"),
    ("r600.set_temporary_power power_dbm=19", "invalid_argument"),
    ("r600.set_region region=etsi frequency_max_khz=902000", "invalid_argument"),
    ("r600.get_return_loss frequency_khz=880000", "invalid_argument"),
    ("r600.session_inventory session=1 repeat=255", "invalid_argument"),
    ("gpio.set pin=1 level=high", "invalid_argument"),
    ("r600.set_baud baud=38400", "forbidden"),
    ("r600.set_address address=2", "forbidden"),
    (f"r600.lock_6b uid={UID} byte=18", "forbidden"),
    ("raw code=0x84 data=11223344", "forbidden"),
])
def test_a_refused_command_is_not_sent(rig, command, code):
    reader = rig.scripted(HELLO)
    assert reader.call("r600", *command.split())["error"]["code"] == code
    assert not reader.unexpected


def test_the_cases_and_the_operations_cover_the_manual(shared_data):
    described = json.loads(run("describe", "--driver", "r600", status=0).stdout)
    codes = {op["name"]: op.get("codes", []) for op in described["ops"]}
    tested = {case.exchanges[0][0][:2] for case in CASES
              if case.exchanges[0][0][:2] in codes[case.command.split()[0]]}
    assert tested == reference.command_codes("r600")


def test_the_cases_hold_every_captured_request(shared_data):
    tested = {frame(case.exchanges[0][0]) for case in CASES}
    assert {captured["bytes"] for captured in reference.frames("r600", "host")} <= tested
