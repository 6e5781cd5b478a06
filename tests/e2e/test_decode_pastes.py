"""`decode` on bytes as people paste them, and on frames whose layout it does not know."""

import base64
import json
import textwrap

import pytest

from harness import json_lines, r600, reference, run

# Their bytes include quotes, a backslash, a space, '#', "//" and letters that look like hex.
EPCS = ["3074257BF7194E4000001A85", "41422031322327225C2F2F0A"]
FRAMES = [r600.frame(f"89 84 3000 {epc} 48") for epc in EPCS]
DATA = b"".join(FRAMES)
REQUEST = r600.frame("72")


def rows(size, data=DATA):
    return [(at, data[at:at + size]) for at in range(0, len(data), size)]


def each(form, separator=" ", data=DATA):
    return separator.join(form.format(byte) for byte in data)


def column(row):
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def lines(form, size, byte="{:02X}", separator=" "):
    """One line for each `size` bytes."""
    return "".join(form.format(at=at, number=at // size + 1, size=len(row), text=column(row),
                               bytes=each(byte, separator, row)) + "\n" for at, row in rows(size))


def dump(form, word="{:04x}"):
    """One line for each 16 bytes: as halves, as pairs, or as little-endian words."""
    return "".join(form.format(
        at=at, text=column(row), left=row[:8].hex(" "), right=row[8:].hex(" "),
        pairs=row.hex(" ", 2),
        words=" ".join(word.format(int.from_bytes(pair, "little")) for _, pair in rows(2, row)),
    ) + "\n" for at, row in rows(16))


SPACED = each("{:02X}")
SIGNED = [byte - 256 * (byte > 127) for byte in DATA]
PASTES = {
    # Notations
    "unpadded": each("{:X}"),
    "unpadded, wrapped": lines("{bytes}", 5, "{:x}"),
    "decimal": each("{}", ", "),
    "decimal column": each("{}", "\n"),
    "decimal, aligned": lines("{bytes}", 8, "{:3}"),
    "dots": each("{:02X}", " . "),
    "dots, wrapped": lines("{bytes}", 4, separator="."),
    "colons, wrapped": lines("{bytes}", 3, separator=":"),
    "wrapped inside a byte": "\n".join(row for _, row in rows(40, SPACED)),
    "binary digits": each("{:08b}", "\n"),
    "plc": each("16#{:02X}", ", "),
    "tabs": each("{:02X}", "\t"),
    "brackets": "RX " + each("[{:02X}]", ""),
    "braces": each("{{{:02X}}}", ""),
    "markdown table": "| " + each("{:02X}", " | ") + " |",
    "assembler": each("0{:02X}h", ", "),
    "pascal": each("${:02X}", ", "),
    "basic": each("&H{:X}", ", "),
    "0x, not spaced": each("0x{:02X}", ""),
    "0x on a blog": each("0\u00d7{:02X}"),
    "widened signed char": " ".join(f"{byte & 0xFFFFFFFF:02X}" for byte in SIGNED),
    # Printed values
    "python bytes": repr(DATA),
    "python bytearray": f"got {bytearray(DATA)!r} from COM3",
    "python, one byte a line": "\n".join(repr(bytes([byte])) for byte in DATA),
    "python list of bytes": repr([row for _, row in rows(7)]),
    "python bytes, wrapped": "\n".join(row for _, row in rows(30, repr(DATA))),
    "python hexlify": repr(DATA.hex().encode()),
    "python hex list": repr([hex(byte) for byte in DATA]),
    "python list": f">>> list(data)\n{list(DATA)}",
    "node buffer": f"data: <Buffer {DATA.hex(' ')}>",
    "node json": json.dumps({"type": "Buffer", "data": list(DATA)}),
    "typed array as json": json.dumps(dict(enumerate(DATA))),
    "node array": f"Uint8Array({len(DATA)}) [\n" + lines("  {bytes},", 8, "{:3}", ", ") + "]",
    "c": f"uint8_t frame[{len(DATA)}] = {{\n"
         + lines("    {bytes}, // row {number}", 8, "0x{:02x}", ", ") + "};",
    "c#": f"new byte[{len(DATA)}] {{ {each('0x{:02X}', ', ')} }};",
    "c# debugger": lines("\t\t[{at}]\t{bytes}\tbyte", 1, "{}"),
    "java": str(SIGNED),
    "java casts": "byte[] b = {" + each("(byte) 0x{:02X}", ", ") + "};",
    "java, signed hex": ", ".join(hex(byte) for byte in SIGNED),
    "go": f"2026/01/02 15:04:05 read {len(DATA)} [{each('{}')}]",
    "go syntax": "[]byte{" + each("{:#x}", ", ") + "}",
    "go json": json.dumps({"data": base64.b64encode(DATA).decode()}),
    "rust": f"[src/main.rs:14] buf = [{each('{:x}', ', ')}]",
    "rust literals": f"vec![{each('{}u8', ', ')}]",
    "rust bytes": repr(DATA).replace("\\x00", "\\0"),
    "php": "Array\n(\n" + lines("    [{at}] => {bytes}", 1, "{}") + ")",
    "strace": 'read(3, "' + each("\\{:o}", "") + f'", 256) = {len(DATA)}',
    # Logs
    "label with no space": f"Recv:{SPACED}",
    "label with no colon": lines("RX  {bytes}", 10),
    "label with a length": lines("Read {size} bytes: {bytes}", 10),
    "length in brackets": lines("[{size}] {bytes}", 10),
    "length after": lines("{bytes} ({size} bytes)", 10),
    "line numbers": lines("{number}. {bytes}", 4),
    "serial monitor": lines("20:12:01.062 -> {bytes}", 10),
    "serial monitor, one byte a line": lines("20:12:01.062 -> {bytes}", 1, "{:X}"),
    "labelled bytes": "Starting\n" + lines("Byte {at}: {bytes}", 1),
    "python logging": lines("2026-01-02 15:04:05,123 - reader - DEBUG - {bytes}", 10, separator=""),
    "syslog": lines("Dec 26 12:10:26 pi reader[812]: {bytes}", 10),
    "logcat": lines("12-26 12:10:26.123  4321  4388 D Serial  : {bytes}", 10),
    "iso time": lines("2026-01-02T15:04:05.123Z RX > {bytes}", 10),
    "epoch": lines("1767366245.12 {bytes}", 10),
    "colours": lines("\x1b[0;32mI (1234) uart: {bytes}\x1b[0m", 16),
    "esphome": lines("[12:00:01][D][uart_debug:114]: <<< {bytes}", 10, separator=":"),
    "logic analyser": "Time [s],Value,Parity Error\n" + lines("0.00{at}5,{bytes},", 1, "0x{:02X}"),
    "chinese terminal": lines("[12:00:01.250]\u6536\u2190\u25c6{bytes}", 10),
    "code fence": f"I get this from the reader:\n\n```text\n{SPACED}\n```\nWhat is it?",
    "quoted mail": textwrap.indent(lines("{bytes}", 10), "> "),
    "commented out": f"// {SPACED}",
    "two programs": f"{FRAMES[0]!r}\n{list(FRAMES[1])}",
    "two programs, wrapped": "\n".join([*(each("{}", " ", row) for _, row in rows(9, FRAMES[0])),
                                        "", *(row.hex() for _, row in rows(9, FRAMES[1]))]),
    # Dumps
    "hexdump -C": dump("{at:08x}  {left:23}  {right:23}  |{text}|") + f"{len(DATA):08x}\n",
    "hexdump": dump("{at:07x} {words}") + f"{len(DATA):07x}\n",
    "xxd": dump("{at:08x}: {pairs:39}  {text}"),
    "xxd in a web page": dump("{at:08x}: {pairs} {text}"),
    "wide gap": dump("{at:08x}: {left}   {right}"),
    "od": dump("{at:07o} {words}", "{:06o}") + f"{len(DATA):07o}\n",
    "od -tx1z": lines("{at:06x} {bytes:47}  >{text}<", 16, "{:02x}") + f"{len(DATA):06x}\n",
    "od -tu1": lines("{at:07o} {bytes}", 16, "{:3}") + f"{len(DATA):07o}\n",
    "wireshark": lines("{at:04x}   {bytes:47}   {text}", 16, "{:02x}"),
    "tcpdump": dump("\t{at:#06x}:  {pairs:39}  {text}"),
    "openssl": dump("{at:04x} - {left}-{right:23}   {text}"),
    "port monitor": lines("    {bytes:47}   {text}", 16),
    "hex editor": f"Offset(h) {each('{:02X}', ' ', range(16))}  Decoded text\n"
                  + lines("{at:08X}  {bytes:47}  {text}", 16),
    "narrow dump": lines("{at:04X}  {bytes:5}  {text}", 2),
    # Encodings
    "utf-16 with no mark": lines("RX: {bytes}", 10).encode("utf-16-le"),
    "windows-1252": SPACED.replace(" ", "\u00a0").encode("cp1252"),
    "gbk": lines("[12:00:01.250]\u6536\u2190\u25c6{bytes}", 10).encode("gbk"),
    "full-width": "".join(chr(ord(letter) + 0xFEE0) for letter in each("{:02X}", ",")),
    "old mac": lines("{bytes}", 10).replace("\n", "\r"),
}


def decode(text, status=0, driver="r600"):
    done = run("decode", "--driver", driver, stdin=text, status=status)
    return json_lines(done.stdout), done.stderr


def epcs_in(found):
    return [line["epc"] for line in found if line["type"] == "tag"]


@pytest.mark.parametrize("form", PASTES)
def test_a_paste_gives_its_tags_and_no_warning(form):
    found, said = decode(PASTES[form])
    assert ([line.get("epc") for line in found], said) == (EPCS, "")


def test_the_reference_pastes(shared_data):
    pastes = json_lines((reference.FOLDER / "pastes.jsonl").read_text())
    assert pastes
    for paste in pastes:
        found, said = decode(paste["text"], driver=paste["driver"])
        assert len(found) == 1 and not said, paste
        if "tags" in paste:
            assert epcs_in(found) == [tag["epc"] for tag in paste["tags"]]


@pytest.mark.parametrize("sent, received", [("TX: ", "RX: "), (">> ", "<< "), ("<- ", "-> "),
                                            ("Send\n", "Receive\n")])
def test_a_request_between_the_halves_of_a_reply(sent, received):
    found, said = decode(f"{received}{DATA[:9].hex(' ')}\n{sent}{REQUEST.hex(' ')}\n"
                         f"{received}{DATA[9:].hex(' ')}\n")
    assert [line.get("epc") or line["code"] for line in found] == ["72", *EPCS] and not said


@pytest.mark.parametrize("offset", ["{:08x}", "{:07o}"])
def test_the_lines_that_a_dump_squeezed_are_put_back(offset):
    frame = r600.frame("72" + "AB" * 16 + "00" * 72)
    shown = [f"{offset.format(at)} {row.hex(' ')}" for at, row in rows(16, frame)]
    found, said = decode("\n".join([*shown[:3], "*", *shown[5:]]))
    assert ([line["hex"] for line in found], said) == ([frame.hex().upper()], "")


@pytest.mark.parametrize("text, line, left_out", [
    (f"{SPACED}\n# {SPACED}", 2, "A0 13 01"),
    (f"Length: 42\nData: {SPACED}", 1, "42"),
    (f"{SPACED} and then 11 22 33", 1, "11 22 33"),
    (lines("{size} {bytes}", 14), 1, "14"),
    (f"{each('{}')} FF", 1, "FF"),
    (f"{DATA!r}\n\nFF FF 01", 3, "FF FF 01"),
])
def test_what_might_be_bytes_is_never_left_out_silently(text, line, left_out):
    found, said = decode(text)
    assert epcs_in(found) == EPCS
    assert f'standard input:{line}: "{left_out}' in said


@pytest.mark.parametrize("typo, word", [("A0 05 O1 72 01 09 DE", "O1"), ("A0 05 012 72", "012"),
                                        ("A00501720109D", "A00501720109D")])
def test_a_typo_is_an_error_and_hides_no_other_line(typo, word):
    found, said = decode(f"{typo}\n{SPACED}", status=1)
    assert epcs_in(found) == EPCS
    assert f'standard input:1: "{word}" is not whole bytes of hex' in said


@pytest.mark.parametrize("text, status", [("", 0), ("# nothing yet\n", 0), ("no luck on COM3", 1)])
def test_a_text_with_no_bytes_says_so(text, status):
    found, said = decode(text, status)
    assert not found and "found no bytes" in said


@pytest.mark.parametrize("form", ["decimal", "unpadded", "python bytes", "xxd", "serial monitor"])
def test_the_wrong_driver_is_suspected_in_any_notation(form):
    found, said = decode(PASTES[form], driver="rf1y")
    assert not found and f"skipped {len(DATA)} bytes" in said and "is it the right driver" in said


def test_a_long_log_with_a_long_preamble():
    found, said = decode("Waiting for the reader\n" * 1000 + PASTES["decimal, aligned"] * 200)
    assert (epcs_in(found), said) == (EPCS * 200, "")


def test_a_frame_of_unknown_layout_is_a_frame():
    strange = r600.frame("89 84 3000 AABBCCDD 48")  # its PC promises 12 bytes
    found, said = decode(strange + FRAMES[0] + strange)
    assert [line.get("layout") for line in found] == ["unknown", None, "unknown"] and not said
    assert found[0] == {"type": "frame", "address": 1, "code": "89", "data": "843000AABBCCDD48",
                        "hex": strange.hex().upper(), "layout": "unknown"}


def test_a_dump_that_cannot_be_put_back_says_so():
    assert 'standard input:3: "*" was not' in decode("00000000: a0 13\n*\n00000003: 01 89\n")[1]


def test_a_check_that_passes_by_chance_hides_no_frame():
    found, said = decode(r600.frame(f"89 {FRAMES[0].hex()} 00") + FRAMES[1])
    assert [line.get("epc") for line in found] == EPCS and "skipped 6 bytes in 2 places" in said
