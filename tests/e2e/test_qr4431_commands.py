"""Every qr4431 command and framing, written out from the manual's tables, which give no example."""

import binascii
import itertools
import json
from typing import NamedTuple

import pytest

from harness import json_lines, reference, run


class Framing(NamedTuple):
    crc: str
    crc_from: str
    length_counts_itself: bool

    def __str__(self):
        return "-".join(map(str, self))

    def frame(self, body):
        """`body` is the type and the payload, in hex."""
        body = bytes.fromhex(body)
        head = b"\xEE" + (len(body) + 2 * self.length_counts_itself).to_bytes(2, "big") + body
        covered = head[{"header": 0, "length": 1, "type": 3}[self.crc_from]:]
        crc = binascii.crc_hqx(covered, 0 if self.crc == "xmodem" else 0xFFFF)
        return head + (crc ^ 0xFFFF if self.crc == "genibus" else crc).to_bytes(2, "big")


FRAMINGS = [Framing(*choice) for choice in itertools.product(
    ("genibus", "ccitt_false", "xmodem"), ("header", "length", "type"), (False, True))]
LIKELIEST = Framing("genibus", "length", False)

INFO = "0A 00 020C 0103 01 0000"
HELLO = [("0A", INFO), ("07", "07 00 0000")]
EPC = "300048183C900BC6610008EA"
TAG = "06 3000" + EPC
QUERY = {"power_dbm": 27, "sel": "unselected", "session": 1, "target": "a", "q": 3,
         "antennas": [1, 4]}
TWO_TAGS = f"01 00 02 01 {TAG} 04 01 0800 EEEE 0000"
END = "01 FF 00 0000"

# Operation, arguments, pairs of request and replies, result.
CASES = [
    ("get_info", {}, [("0A", INFO)],
     {"firmware": "2.12", "hardware": "1.3", "antennas": [1], **LIKELIEST._asdict()}),
    ("inventory", QUERY, [("01 1B 01 01 00 03 09", TWO_TAGS, END)],
     {"tags": [{"epc": EPC, "pc": "3000", "antenna": 1, "count": 1},
               {"epc": "EEEE", "pc": "0800", "antenna": 4, "count": 1}]}),
    ("inventory", {}, [("01 1A 00 02 01 04 01", "01 FF 0300")], {"tags": []}),
    ("inventory", {"sel": "selected", "session": 0, "target": "a",
                   "selects": [{"select_mask": "3000"}]},
     [("06 04 00 01 0020 10 3000 00", "06 00 0000"), ("01 1A 02 00 00 04 01", END)], {"tags": []}),
    ("read", {**QUERY, "bank": "user", "word": 258, "words": 2, "password": "A1B2C3D4"},
     [("02 1B 01 01 00 03 A1B2C3D4 03 0102 0002 09", f"02 00 01 {TAG} 0002 11223344 0000")],
     {"epc": EPC, "data": "11223344"}),
    ("write", {"bank": "epc", "word": 2, "data": EPC},
     [(f"03 1A 00 02 01 04 00000000 01 0002 0006 00 {EPC} 01", f"03 00 01 {TAG} 0000")],
     {"epc": EPC}),
    ("write", {"bank": "user", "data": "ABCD", "block_write": True, "erase_first": True},
     [("03 1A 00 02 01 04 00000000 03 0000 0001 03 ABCD 01", f"03 00 01 {TAG} 0000")],
     {"epc": EPC}),
    ("lock", {"lock_kill_password": "lock", "lock_epc": "unlock", "lock_user": "permalock",
              "password": "A1B2C3D4"},
     [("04 1A 00 02 01 04 A1B2C3D4 0223 0203 01", f"04 00 01 {TAG} 0000")], {"epc": EPC}),
    ("kill", {"access_password": "A1B2C3D4", "password": "11223344"},
     [("09 1A 00 02 01 04 A1B2C3D4 11223344 01", f"09 00 01 {TAG} 0000")], {"epc": EPC}),
    ("add_select", {"flag": "s2", "action": "deassert_keep", "select_bank": "tid",
                    "select_bit": 264, "select_bits": 12, "select_mask": "8010"},
     [("06 02 05 02 0108 0C 8010 00", "06 00 0000")], {}),
    ("add_select", {"flag": "s2", "action": "deassert_assert"},
     [("06 02 04 01 0000 00 00", "06 00 0000")], {}),
    ("reset_select", {}, [("07", "07 00 0000")], {}),
    ("set_radio", {"region": "china", "encoding": "fm0", "modulation": "dsb_ask",
                   "rate": "160kbps"},
     [("08 01 00 01 02", "08 00 0000")], {}),
    ("power_down_tags", {"duration_ms": 260}, [("32 0104", "32 00 0000")], {}),
]


def script(exchanges):
    return {LIKELIEST.frame(sent): b"".join(map(LIKELIEST.frame, answers))
            for sent, *answers in exchanges}


def call(reader, op, args):
    return reader.call("qr4431", "qr4431." + op, allow=("kill", "permalock", "bulk_write"), **args)


@pytest.mark.parametrize("op, args, exchanges, result", CASES, ids=[case[0] for case in CASES])
def test_command(rig, op, args, exchanges, result):
    reader = rig.scripted(script(HELLO), script(exchanges))
    got = call(reader, op, args)
    assert got["ok"], got
    for tag in got["result"].get("tags", []):
        tag.pop("time", None)
    assert got["result"] == result
    for sent in script(exchanges):
        assert reader.got(sent) >= 1 + (sent in script(HELLO))
    assert reader.unexpected == b""


@pytest.mark.parametrize("answer, code, vendor_code", [
    ("02 FF 0100", "reader_error", 0x0100),
    ("02 FF 0300", "no_tag", 0x0300),
    ("02 FF 01 00 0000 0000 0300", "no_tag", 0x0300),
    ("02 FF 0403", "tag_error", 0x0403),
    ("02 FF 0404", "access_denied", 0x0404),
    ("02 FF 0477", "tag_error", 0x0477),
    ("02 FF 0500", "antenna_error", 0x0500),
    ("02 FF 0600", "access_denied", 0x0600),
    ("02 FF 0700", "invalid_argument", 0x0700),
    ("02 FF 0000", "reader_error", None),
    ("02 00 01 0000", "reader_error", None),
])
def test_failure(rig, answer, code, vendor_code):
    op, args, [(sent, _)], _ = next(case for case in CASES if case[0] == "read")
    error = call(rig.scripted(script(HELLO), script([(sent, answer)])), op, args)["error"]
    assert (error["code"], error.get("vendor_code")) == (code, vendor_code)


def test_every_code_has_a_case_and_an_operation(shared_data):
    ops = json.loads(run("describe", "--driver", "qr4431", status=0).stdout)["ops"]
    own = [op for op in ops if op["name"].startswith("qr4431.")]
    assert {op["name"] for op in own} == {"qr4431." + case[0] for case in CASES}
    assert {op["codes"][0] for op in own} == reference.command_codes("qr4431")
    assert {sent[:2] for case in CASES for sent, *_ in case[2]} == reference.command_codes("qr4431")


def test_a_reader_that_refuses_its_own_framing_is_explained(rig):
    reader = rig.scripted(script([("0A", "0A FF 0000 0000 00 0100")]))
    assert "refuses requests" in call(reader, "get_info", {})["error"]["message"]
    assert reader.unexpected == b""


def decoded_epcs(capture):
    lines = json_lines(run("decode", "--driver", "qr4431", stdin=capture.hex()).stdout)
    return [line["epc"] for line in lines if line["type"] == "tag"]


@pytest.mark.parametrize("framing", FRAMINGS, ids=str)
def test_decode_needs_no_reader(framing):
    tags = framing.frame(TWO_TAGS) + framing.frame(END)
    damaged = tags[:12] + b"\x99" + tags[13:]
    capture = b"\xEE\x00" + damaged + tags + framing.frame(INFO) + damaged + tags
    assert decoded_epcs(capture) == [EPC, "EEEE"] * 2


def test_decode_keeps_to_the_framing_of_the_last_identification():
    other = Framing("xmodem", "header", True)
    capture = LIKELIEST.frame(INFO) + other.frame(TWO_TAGS)
    assert decoded_epcs(capture) == []
    assert decoded_epcs(capture + other.frame(INFO) + other.frame(TWO_TAGS)) == [EPC, "EEEE"]


@pytest.mark.parametrize("body", [
    f"01 FF 01 01 {TAG} 0000",  # after FF the tags mean nothing
    f"01 00 02 01 {TAG} 0000",
    f"01 00 01 01 06 2800 {EPC} 0000",  # the PC disagrees
    f"03 00 01 {TAG} 0000",
])
def test_no_phantom_tags(body):
    assert decoded_epcs(LIKELIEST.frame(INFO) + LIKELIEST.frame(body)) == []
