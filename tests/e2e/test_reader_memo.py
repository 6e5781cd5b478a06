"""What is remembered about a reader in state_dir."""

from harness import wait_for


def text(letter, content):
    return letter + bytes([len(content)]) + content.encode()


def record(**items):
    return b"m" + bytes([len(items)]) + b"".join(text(b"", key) + items[key] for key in items)


def memo_format_1(port):
    """Beeper off, and address 7 (zigzag 14) at 38400 baud in place of the configured address 1."""
    return b"rfid2mqtt reader 1\n" + record(
        link_key=text(b"s", f"{port} 115200 1"),
        links=b"l\x01" + record(baud=b"i\x80\xD8\x04", address=b"i\x0E"),
        identity=text(b"s", f"{port}|r600||1.9|"),
        settings=record(beeper=text(b"s", "off")))


def start_with_memo(rig, sim, content):
    state = rig.new_folder("state")
    (state / "readers").mkdir()
    (state / "readers" / "door").write_bytes(content)
    reader = sim.reader_config(baud=115200, address=1, settings={"beeper": "off"})
    return rig.gateway({"gateway": {"state_dir": str(state)}, "readers": {"door": reader}})


def test_format_1_still_opens(rig, subscriber):
    sim = rig.simulator("r600", tags=2, baud=38400, address=7, firmware="1.9")
    assert len(sim.port) < 110, "lengths are written here as one byte"
    start_with_memo(rig, sim, memo_format_1(sim.port))
    subscriber.wait_epcs(sim.epcs())
    assert sim.flash_writes() == []


def test_a_damaged_memo_only_costs_a_write(rig, subscriber):
    sim = rig.simulator("r600", tags=2, firmware="1.9")
    gateway = start_with_memo(rig, sim, memo_format_1(sim.port)[:-5])
    subscriber.wait_epcs(sim.epcs())
    assert wait_for(sim.flash_writes, "the beeper") == ["beeper"]
    assert "cannot be read" in gateway.log()


def test_a_detected_reader_is_found_again_where_commands_sent_it(rig, subscriber):
    sim = rig.simulator("r600", tags=2, address=1)
    gateway = rig.gateway({"commands": {"allow": ["link"]}, "readers": {
        "door": {"port": sim.port, "baud": 115200, "address": 1}}})
    subscriber.wait_state("online", "door")
    subscriber.result("r600.set_address", {"address": 9}, "door")
    subscriber.result("r600.set_baud", {"baud": "38400"}, "door")
    gateway.restart()
    subscriber.wait_epcs({sim.add()["epc"]})
    assert (sim.status()["baud"], sim.status()["address"]) == (38400, 9)
