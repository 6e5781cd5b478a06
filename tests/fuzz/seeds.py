"""Writes a fuzz target's seeds and dictionary: seeds.py PROGRAM TARGET FOLDER.

They come from the program's own tables, the example configurations and the manuals' layouts, so
they keep up with the code. Each target's source says how it reads its input.
"""

import json
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "config" / "examples"
EPC = "3074257BF7194E4000001A85"
TOPICS = {"tags": "rfid/{gateway}/{reader}/x", "events": "a/{reader}", "presence": "b/{gateway}"}
# The code and data of one tag report.
TAG_FRAMES = {
    "r600": f"89 84 3000 {EPC} 48",
    "mu": f"89 01 3000 {EPC} E60DF4B2 0DF638",
    "d840": f"EE 00 01 0C {EPC} 48",
    "uhfreader18": f"01 01 01 0C {EPC}",
    "uhfreader188": f"01 01 01 0C {EPC} 48",
    "m100": f"22 C9 3000 {EPC}",
    "mercury": f"29 0000 00DF 00 01 01 C4 11 0D3CAC 00000127 05 0020 E2801105 0080 3000 {EPC} 0000",
    "chafon_cf": f"01 00 FD8A 01 00 0C {EPC}",
    "swct": f"45 01 C3832508013E2A 01 0F 01 01 {EPC} 82",
    "rf1y": f"01 00 01CB01 3000 {EPC}",
    "qr4431": f"01 00 01 01 06 3000 {EPC} 0000",
    "llrp": f"3D 00F0 001F 8D {EPC} 810001 86C8 870001 8C3000 880001",
}
LLRP_OK = "011F 0008 0000 0000"
# The type and body of LLRP's other messages: capabilities, configuration, results and events.
LLRP_MESSAGES = [
    f"0B {LLRP_OK} 0089 001B 0004 4000 0000651A 001E886A 0001 35 008D 0008 0004 0004"
    "008E 001C 58 01 0000 00000001 00000020 00000001 00000001 00000008"
    "008F 0041 0348 0001 0090 0039 0091 0008 0001 03E8 0091 0008 0002 0BB8"
    "0092 0015 80 0093 0010 01 00 0002 000DC65E 000E2612 0148 0010 0149 000C 000003E8 00000000",
    f"0C {LLRP_OK} 00DA 000F 00 0008 001625FFFF000001 00DD 0009 80 0001 0000"
    "00DE 0028 0001 00E0 000A 0001 0000 0002 014A 0018 00 014F 0008 03E8 0000"
    "0150 000B 40 0020 00000000 00E1 0008 0001 80 01 00E2 0005 80"
    "03FF 000E 0000651A 00000025 0023",
    f"3D 00F0 0047 00F1 0012 0060 {EPC} 8900000001 820005A9E4BEF862E0"
    "015D 000D 00 0001 0002 E2801105 03FF 0012 0000651A 00000037 0002 E2801105 0160 0004",
    f"3D 00F0 001A 8D {EPC} 015E 0009 00 0001 0002",
    "3F 00F6 003F 0081 000C 00000000004C4B40 00F8 0007 0001 80 00F9 000D 01 00000001 00000000"
    "00FA 0005 50 00FB 0004 00FC 000B 0005 6661756C74 00FF 0007 00 0002",
]
# The same of Mercury's two streams.
MERCURY_STREAM_FRAMES = [
    f"22 0000 10 001B 01FF 01 01 C4 11 0E1640 00000127 0000 05 0000 0F 0080 3000 {EPC} 0000",
    "22 0400 88 10 041B 0010 01 000000FD", "22 0505", "22 0601", "04 0000",
    f"AA 0000 003F 01 B6 02 0E1096 0000005D 0088 10 3000 {EPC} 0089", "AA 0000 5854534A A003"]
JSON_WORDS = ["null", "true", "false", "{}", "[]", "-1", "0.5", "1e99", "4294967296",
              "9223372036854775807", "\\u0000", "\\ud83d\\ude00", "/*", "*/", "//", "${A:-1}"]
TEXTS = {"port": "/dev/ttyUSB0", "url": "mqtts://broker.example.com", "driver": "auto"}


def describe(program, *words):
    return json.loads(subprocess.run([program, "describe", *words], check=True,
                                     capture_output=True).stdout)


def descriptions(program):
    return [describe(program, "--driver", driver) for driver in TAG_FRAMES]


def example(row, whole):
    """A value that the row takes. Records have their optional keys only if `whole`."""
    least = row.get("min", 0)
    if "default" in row:
        return row["default"]
    if "choices" in row:
        return row["choices"][-1]
    if "fields" in row:
        return record(row["fields"], whole)
    if row["type"] == "list":
        return [example(row["item"], whole)] * max(least, 1)
    if "item" in row:
        return {"door": example(row["item"], whole)}
    if row["type"] == "hex":
        return "A5" * max(least, row.get("multiple", 1))
    if row["type"] == "text":
        return TEXTS.get(row.get("name"), "a" * max(least, 1))
    return True if row["type"] == "boolean" else least


def record(rows, whole):
    return {row["name"]: example(row, whole) for row in rows if whole or row.get("required")}


def each_key(rows):
    """For each key at any depth, the smallest record that has it."""
    for row in rows:
        inner = row.get("item", row)
        if "fields" not in inner:
            values = row.get("choices") or [example(row, True)]
        elif inner is row:
            values = each_key(row["fields"])
        else:
            values = [[one] if row["type"] == "list" else {"door": one}
                      for one in each_key(inner["fields"])]
        yield from ({**record(rows, False), row["name"]: value} for value in values)


def words_in(tables):
    """The names and choices in described tables, as JSON."""
    if isinstance(tables, dict):
        yield from map(json.dumps, tables.get("choices", []))
        if "name" in tables and "type" in tables:
            yield f'"{tables["name"]}":{as_json(example(tables, False)).decode()},'
        tables = list(tables.values())
    for inner in tables if isinstance(tables, list) else []:
        yield from words_in(inner)


def as_json(value):
    return json.dumps(value, separators=(",", ":")).encode()


def piece(data):
    return bytes([len(data)]) + data


def codes_of(operation):
    return bytes.fromhex("".join(operation["codes"]))


def frames(program, driver):
    tag = bytes.fromhex(TAG_FRAMES[driver])
    codes = {code for op in describe(program, "--driver", driver)["ops"] for code in codes_of(op)}
    seeds = [bytes([7, code, 1]) + piece(bytes([code]) + tag[1:]) + b"\0\2\xA0\xEE\1" + piece(tag)
             for code in sorted(codes)]
    if others := {"llrp": LLRP_MESSAGES, "mercury": MERCURY_STREAM_FRAMES}.get(driver):
        messages = [b"\1" + piece(bytes.fromhex(message)) for message in others]
        seeds += [b"\7\0" + body + b"\1" + piece(tag) for body in (*messages, b"".join(messages))]
    return seeds, []


def telnet(_):
    return [bytes.fromhex(seed) for seed in (
        "00 FFFB03 FFFD03 FFFB01 FFFE01 FFFD00 FFFB00 FFFD2C A0 FFFF 0D00",
        "07 FFFD2C FFFA2C65 0001C200 FFF0 FFFA2C6B FFFF FFF0 FFF1 FFFC00 FFFE2C")], []


def port_for(driver):
    return "tcp://10.0.4.7:5084" if driver["driver"] == "llrp" else TEXTS["port"]


def capture(_):
    texts = ["A0 03 FF 72 EC\r\n", "{0xA0, 0x3}, // ask\n", "00000000  a0 03 ff  |...|\n",
             "00000000: a003 ff72  ...r\n", "2026-12-25T08:30:00.131Z /dev/ttyUSB0 < A0 05\n"]
    return ([text.encode(code) for text in texts for code in ("utf-8-sig", "ascii", "utf-16")],
            [" < ", " > ", "**", ": ", "  |", "0x", "\\x", "+01:00"])


def epc(_):
    tail = bytes.fromhex(EPC)[1:]
    uris = [b"urn:epc:id:sgtin:0614141.812345.6789", b"urn:epc:id:giai:0614141.32a%2Fb",
            b"urn:epc:tag:sgln-195:3.0614141.12345.A", b"urn:epc:id:gid:31415.271828.1414"]
    return (uris + [bytes([header]) + tail.ljust(size - 1, b"\0")
                    for header in range(0x2C, 0x3A) for size in (12, 22, 26)],
            "sscc grai gdti gsrn -96 -198 -170 -202 :tag: :id:".split())


def encode(_):
    log = Path(__file__).resolve().parents[1] / "fixtures" / "encode-log-1.csv"
    return ([log.read_bytes(), (EXAMPLES / "encoding.csv").read_bytes()],
            "reserved failed done void nothing tid access_password kill_password".split())


def lists(_):
    uri = "urn:epc:id:sgtin:0614141.812345.6789"
    table = f'Vans\r\n\r\nName;EPC;TID\r\n"Zoë; ""7""";="{EPC}";E2 80\r\n;{uri}\r\nx;E2?0*;\r\n'
    seeds = [table.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")]
    seeds += [f"# vans\n{EPC}\n{uri}\n*85\n".encode(), b"sep=|\nepc|name\n3,03E+23|a\n",
              b"\x0c\2\x30\x34\1\xe2\1a\2\3E*\0"]
    return seeds, ["epc", "tid", "name", "sep=", '="', "E+23", "0x", "urn:epc:tag:", "\u00a0"]


def records(_):
    def text(value):
        return piece(value.encode())

    def packed(**fields):
        return b"m" + bytes([len(fields)]) + b"".join(text(key) + fields[key] for key in fields)

    tag = piece(bytes.fromhex(EPC))
    with_reader_time = b"\x80\x80\x01" + tag + b"\x17"
    bodies = [b"\x03" + tag + b"\x80\x60\x01",
              packed(type=b"s" + text("pass_tags"), tags=b"l\1" + packed(epc=b"b" + tag)),
              packed(type=b"s" + text("departed"), epc=b"b" + tag, zone=b"s" + text("inside"),
                     last_seen=b"s" + text("2026-12-25T08:30:00.123Z"))]
    return ([bytes([kind, switches, 0x40, 0, 100, 2]) + 2 * piece(b"\2" + body)
             for kind, body in [*enumerate(bodies), (0, with_reader_time)] for switches in (6, 7)],
            [text(key).decode() for key in ("uid", "pc", "protocol", "gs1", "first_seen", "seq")])


def overlays(program):
    """Documents that set one key each, and the words in their tables."""
    keys = json.loads(subprocess.run([program, "check", "--keys"], check=True,
                                     capture_output=True).stdout)
    documents = list(each_key(keys))
    drivers = descriptions(program)
    for driver in drivers:
        documents += [{"readers": {"door": {"driver": driver["driver"], "port": port_for(driver),
                                            block: one}}}
                      for block in ("settings", "options") for one in each_key(driver[block])]
    documents += [{"readers": {name: {"port": "listen://0.0.0.0:4001", "match": {key: value}}
                               for name in ("door", "gate")}}
                  for key, value in (("peer", "::ffff:10.0.4.7"), ("registration", "dock-1"))]
    tables = [keys] + [[driver["settings"], driver["options"]] for driver in drivers]
    return documents, [*words_in(tables), *JSON_WORDS, "tcp://", "rfc2217://", "ws://", "..",
                       '"********"']


def config(program):
    documents, words = overlays(program)
    return ([path.read_bytes() for path in sorted(EXAMPLES.glob("*.json"))] +
            [as_json({"mqtt": {"url": TEXTS["url"]}, **one}) for one in documents] +
            [as_json({"mqtt": {"url": TEXTS["url"], "topics": TOPICS}, "homeassistant": {},
                      "readers": {"door": {"port": "/dev/x"}}}),
             '{"mqtt": {}}'.encode("utf-16")], [*words, "{gateway}", "{reader}"])


def remote(program):
    documents, words = overlays(program)
    moves = [{"mqtt": {"url": "wss://other.example.com"}}, {"readers": None}, {"mqtt": None}, {},
             {"readers": {"*": {"settings": {"power_dbm": 20}, "inventory": None}, "new": {}}}]
    documents = [*documents, {"readers": {"*": {"settings": None}, "door": None}},
                 *({"readers": {"*": {"inventory": {"tid": True}}}} for _ in moves)]
    return [as_json(moves[i % len(moves)]) + b"\0" + as_json(one) + b"\0{}"
            for i, one in enumerate(documents)], [*words, '"*":{},']


def commands(program):
    operations = [op for driver in descriptions(program) for op in driver["ops"]]
    return ([as_json({"id": 1, "op": op["name"], "args": record(op["args"], whole)}) + bytes(24)
             for op in operations for whole in (False, True)],
            [*words_in([op["args"] for op in operations]), *JSON_WORDS, '"timeout_ms":1,',
             '"reader":"door",', '"expires":"2026-12-25T08:30:00+01:00",'])


def scripts_for(driver):
    reader = {"driver": driver["driver"], "port": port_for(driver)}
    yield from ({"reader": reader, "step": step} for step in ("identify", "access", "sense"))
    for settings in each_key(driver["settings"]):
        yield {"reader": {**reader, "settings": settings}, "step": ["settings", "inventory"]}
    for mode in driver["modes"]:
        for more in ({}, {"tid": True}, {"protocol": "6b"}, {"protocol": "gb"},
                     {"read": {"bank": "user", "word": 0, "words": 2}}):
            yield {"reader": {**reader, "inventory": {"mode": mode, **more}}, "step": "inventory"}
    for op in driver["ops"]:
        args = record(op["args"], False)
        if any(row["name"] == "epc" for row in op["args"]):
            args["epc"] = EPC
        yield {"reader": reader, "op": op["name"], "args": args}


def replies(program):
    drivers = descriptions(program)
    seeds = []
    for driver in drivers:
        tag = bytes.fromhex(TAG_FRAMES[driver["driver"]])
        done = b"\x10" if driver["driver"] in ("r600", "mu") else b"\0"
        usual = [b"\1\0" + piece(done), b"\1\0" + piece(bytes([0, 1] * 8)),
                 b"\2\1" + piece(tag) + b"\0" + piece(bytes(7))]
        if driver["driver"] == "llrp":
            usual = [b"\2\0" + piece(bytes.fromhex(LLRP_OK)) + b"\1" + piece(tag)]
            for message in map(bytes.fromhex, LLRP_MESSAGES):
                is_reply = message[0] < 0x3D
                usual.append(b"\1\0" + piece(message[1:]) if is_reply else
                             b"\2\0" + piece(bytes.fromhex(LLRP_OK)) + b"\1" + piece(message))
        short = [b"\1\0" + piece(bytes(size)) for size in (2, 3, 4)]
        seeds += [as_json(script) + b"\0" + answer * 12 for script in scripts_for(driver)
                  for answer in usual + short * isinstance(script.get("step"), str)]
    return seeds, list(words_in(drivers))


def cabinets(_):
    return [(Path(__file__).parents[1] / "fixtures/passes-1.bin").read_bytes()[5:-8]], []


def main():
    program, target, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
    makers = {maker.__name__: maker
              for maker in (cabinets, capture, commands, config, encode, epc, lists, records,
                            remote, replies, telnet)}
    seeds, words = makers[target](program) if target in makers else frames(program, target)
    (folder / "seeds").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(dict.fromkeys(seeds)):
        (folder / "seeds" / str(number)).write_bytes(seed)
    # libFuzzer wants at least one word, and takes none over 64 bytes.
    entries = {word.encode()[:64] for word in words} | {bytes.fromhex(EPC)}
    (folder / "dictionary").write_text("".join(
        '"' + "".join(f"\\x{byte:02x}" for byte in entry) + '"\n' for entry in sorted(entries)))


if __name__ == "__main__":
    main()
