"""Frames from real readers, and from the simulator, however the line cuts and damages them."""

import collections
import random

import pytest

from harness import chafon, json_lines, preload, r600, reference, run
from harness.drivers import DRIVERS
from harness.site import READER, Site

NOW = "2026-01-01T00:00:00.000Z"
LATER = "2026-01-01T00:00:01.000Z"
CAPTURED = [driver for driver in DRIVERS if driver.name not in ("qr4431", "uhfreader188")]


def decode(driver, runs):
    """Decodes each run, a list of pieces of bytes, by itself. Returns what each gave by the time
    that its line had gone idle."""
    trace = "".join(f"{time} run{number} < {piece.hex()}\n" for number, pieces in enumerate(runs)
                    for time, piece in [*((NOW, piece) for piece in pieces), (LATER, b"\0")])
    done = run("decode", "--driver", driver.name, *driver.decode_flags, stdin=trace, status=0)
    found = collections.defaultdict(list)
    for line in json_lines(done.stdout):
        if line.pop("time") == NOW:
            found[line.pop("port")].append(line)
    return [found[f"run{number}"] for number in range(len(runs))]


def reference_frames(driver):
    if driver.name == "llrp":
        return reference.frames("llrp", "reader") + reference.frames("llrp", "host")
    source = chafon.captures if driver.name == "uhfreader18" else reference.frames
    return source(driver.name, "reader")


def splits_of(data):
    """Whole, and in two at every byte. A long one meets all those places in one run instead."""
    if len(data) > 512:
        return [[data], [data[at:at + 1] for at in range(len(data))]]
    return [[data[:at], data[at:]] for at in range(len(data))]


def tags_in(lines):
    return [line for line in lines if line["type"] == "tag"]


def assert_tags(reports, frames):
    """Exactly the frames' tags, each with at least the fields listed for it."""
    listed = [tag for frame in frames for tag in frame.get("tags", [])]
    assert len(reports) == len(listed), [frame["hex"] for frame in frames]
    assert [{key: report.get(key) for key in tag} for report, tag in zip(reports, listed)] == listed


def with_damage(frames):
    """The frames, each after junk, a copy with a wrong bit or one that is cut short."""
    seeded = random.Random(1)
    pieces = []
    for number, frame in enumerate(frame["bytes"] for frame in frames):
        flipped = frame[:-3] + bytes([frame[-3] ^ 0x04]) + frame[-2:]
        pieces += [[seeded.randbytes(7), flipped, frame[:len(frame) // 2]][number % 3], frame]
    return pieces


@pytest.mark.parametrize("driver", CAPTURED, ids=str)
def test_each_reference_frame_whole_and_split_at_every_byte(shared_data, driver):
    frames = reference_frames(driver)
    runs = [(frame, pieces) for frame in frames for pieces in splits_of(frame["bytes"])]
    found = decode(driver, [pieces for _, pieces in runs])
    assert found
    for (frame, _), lines in zip(runs, found):
        assert lines, frame["hex"]
        assert_tags(tags_in(lines), [frame])


@pytest.mark.parametrize("driver", CAPTURED, ids=str)
def test_the_reference_frames_joined_and_damaged(shared_data, driver):
    frames = reference_frames(driver)
    joined = b"".join(frame["bytes"] for frame in frames)
    # With no check, a damaged frame cannot be told from a good one.
    for given in [joined, joined.hex(" ")] + [b"".join(with_damage(frames))] * driver.is_serial:
        done = run("decode", "--driver", driver.name, *driver.decode_flags, stdin=given, status=0)
        assert_tags(tags_in(json_lines(done.stdout)), frames)


@pytest.mark.parametrize("delivery", ["at once", "byte by byte", "damaged"])
def test_the_r600_frames_reach_a_subscriber(shared_data, rig, subscriber, delivery):
    frames = reference.frames("r600", "reader")
    last = {"bytes": r600.frame("89 00 0800 FFFF 48"), "tags": [{"epc": "FFFF"}]}
    pieces = with_damage(frames) if delivery == "damaged" else [frame["bytes"] for frame in frames]
    poll, no_tags = r600.IDLE[-1]
    reader = rig.scripted(r600.HELLO, r600.IDLE,
                          {poll: [b"".join([*pieces, last["bytes"]]), no_tags]})
    reader.byte_gap_s = 0.0002 if delivery == "byte by byte" else 0
    rig.gateway({"gateway": {"health_s": 1},
                 "readers": {READER: {"driver": "r600", "port": reader.port}}})
    subscriber.wait_epcs({"FFFF"})
    assert_tags(subscriber.tags(), [*frames, last])
    health = subscriber.wait_payload(
        "rfid/+/health",
        lambda health: health["readers"].get(READER, {}).get("reads") == len(subscriber.tags()))
    assert health["readers"][READER]["bad_frames"] == (len(frames) if delivery == "damaged" else 0)


@pytest.mark.parametrize("path", ["libserialport", "termios2"])
def test_control_characters_survive_both_serial_paths(rig, subscriber, path):
    epcs = ["11130DA0", "0D0A0304", "131313111A1C7FFF", "A0A0A0A00D0D"]
    poll, no_tags = r600.IDLE[-1]
    tags = b"".join(r600.frame(f"89 11 {len(epc) * 2:02X}00 {epc} 13") for epc in epcs)
    # 10 and 13 dBm go out as a line feed and a carriage return, which a terminal would rewrite.
    power = r600.script(("77", "77 1E"), ("76 0A0D1113", "76 10"), ("77", "77 0A0D1113"))
    reader = rig.scripted(r600.HELLO, r600.IDLE, power, {poll: [tags + no_tags, no_tags]})
    gateway = rig.gateway(
        {"readers": {READER: {"driver": "r600", "port": reader.port,
                              "settings": {"power_dbm": [10, 13, 17, 19]}}}},
        args=["--log-level", "debug"],
        env=preload("serial_port") if path == "libserialport" else None)
    assert [tag["epc"] for tag in subscriber.wait_tags(len(epcs))] == epcs
    assert reader.got(power[1][0]) and f"with {path}" in gateway.log()


def record(rig, driver):
    """What a simulated reader sends in a short session, and the EPCs that it logged."""
    trace = rig.folder / "trace"
    site = Site(rig, driver, gateway={"args": ["--trace", trace]}, tags=8, epc_bytes=6, reads=12)
    site.sim.wait_reads(12)
    site.gateway.stop()
    lines = [line.partition(" < ")[2] for line in trace.read_text().splitlines()]
    return bytes.fromhex("".join(lines)), [read["epc"] for read in site.sim.reads()]


def chunks(data, seeded):
    cuts = sorted(seeded.sample(range(len(data)), seeded.randrange(1, len(data) // 2)))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)])]


def junk(data, seeded):
    """Random bytes, and scraps of frames, which are likelier to mislead."""
    start = seeded.randrange(len(data))
    return seeded.choice([seeded.randbytes(seeded.randrange(1, 40)), data[start:start + 4],
                          data[:seeded.randrange(1, 5)]])


@pytest.mark.parametrize("driver", DRIVERS, ids=str)
def test_any_chunking_gives_the_same_frames_and_junk_hides_none(rig, driver):
    data, epcs = record(rig, driver)
    seeded = random.Random(1)
    whole, *chunked = decode(driver, [[data], *(chunks(data, seeded) for _ in range(30))])
    assert [tag["epc"] for tag in tags_in(whole)] == epcs
    assert all(lines == whole for lines in chunked)
    if not driver.is_serial:
        return  # with no check, a scrap of a frame is a false start that nothing can refute
    after_junk = decode(driver, [[junk(data, seeded) + data] for _ in range(100)])
    # An 8-bit check passes one false start in 256, and that costs the frames under it.
    assert sum(lines[-len(whole):] != whole for lines in after_junk) <= 4
