"""The llrp driver against the makes and quirks of real readers."""

import collections
import datetime
import json
import socket
import threading

import pytest

from harness import holds_for, json_lines, llrp, reference, run, wait_for
from harness.barrier import STAFF, Barrier
from harness.drivers import DRIVERS
from harness.llrp import message, parameter
from harness.llrp_proxy import LlrpProxy
from harness.site import READER, Site, reads_by_epc, simulate

LLRP, = (driver for driver in DRIVERS if driver.name == "llrp")
MAKES = ["impinj", "zebra", "plain", "bluebird"]
EPC = "3074257BF7194E4000001A85"
GREETING = message(63, "", parameter(246, "", parameter(129, "Q", 5), parameter(256, "H", 0)))
QUIRKS = {"uptime": True, "power_from_0": True, "streaming": True, "strict_delete": True,
          "holds": True, "empty_reports": True, "report_before_reply": True,
          "report_after_stop": True, "epc_data": True, "omit_unchanged": True,
          "unknown_customs": True, "join": True, "slow_config_ms": 300}


def report(*epcs, more=b""):
    return message(61, "", *(parameter(240, "", b"\x8D" + bytes.fromhex(epc) + more)
                             for epc in epcs))


def decode(data):
    return json_lines(run("decode", "--driver", "llrp", stdin=data, status=0).stdout)


def health_of(site, accepts):
    return site.subscriber.wait_payload(
        "rfid/gw/health", lambda health: accepts(health["readers"][READER]))["readers"][READER]


def test_a_long_capture_is_decoded_whole(shared_data):
    path = shared_data / "llrp" / "llrp-speedway-2007.bin"
    rest, messages = path.read_bytes(), []
    while rest:
        size = int.from_bytes(rest[2:6], "big")
        messages.append(llrp.decode(rest[:size]))
        rest = rest[size:]
    reports = [llrp.tags_of(each) for each in messages if each.type == llrp.REPORT]
    done = run("decode", "--driver", "llrp", path, status=0)
    lines = json_lines(done.stdout)
    tags = [line for line in lines if line["type"] == "tag"]
    assert [(tag["epc"], tag["antenna"], tag["rssi_dbm"], tag["count"]) for tag in tags] == [
        (tag["epc"], tag[1], tag[6], tag[8]) for each in reports for tag in each]
    assert len(lines) - len(tags) + sum(map(bool, reports)) == len(messages) == 934
    assert not done.stderr and not [line for line in lines if "layout" in line]


def test_a_capture_gives_frequencies_times_and_events(shared_data):
    frames = reference.frames("llrp", "reader")

    def frame(words):
        return next(each["bytes"] for each in frames if words in each["meaning"])

    # The R420's hop table, of which the report names the third channel.
    capabilities = frame("firmware 5.14.0.240")
    hops = llrp.decode(capabilities).child(143).child(144, 4).child(146).child(147, 1)
    tag = decode(capabilities + frame("Impinj TID"))[-1]
    assert (tag["frequency_khz"], tag["phase_raw"], tag["rssi_raw"]) == (
        hops.numbers("HH3I")[-1], 0x04FC, -6700)
    # 0004EC2EA8354C09 microseconds.
    assert decode(frame("RO_ACCESS_REPORT: 1 tag(s)"))[0]["reader_time"] == (
        "2013-11-27T20:44:01.558Z")
    assert [decode(frame(words))[0]["event"] for words in (
        "AntennaEvent", "GPIEvent", "Overflow", "ReaderExceptionEvent")] == [
        {"type": "antenna", "antenna": 2, "connected": False},
        {"type": "gpi", "pin": 1, "level": "high"}, {"type": "overflow"},
        {"type": "error", "message": "it reports an exception: fault"}]


def test_what_cannot_be_stepped_over_costs_only_the_rest_of_its_record():
    unknown_tv = b"\x81\x00\x02" + b"\xFE\x86\xC0"
    tags = decode(report(EPC, EPC[:-1] + "6", more=unknown_tv))
    assert [(tag["epc"][-1], tag["antenna"], tag.get("rssi_dbm")) for tag in tags] == [
        ("5", 2, None), ("6", 2, None)]
    no_epc, = decode(message(61, "", parameter(240, "", b"\x81\x00\x01")))
    assert no_epc["layout"] == "unknown"


@pytest.mark.parametrize("mode", ["stream", "poll"])
@pytest.mark.parametrize("make", MAKES)
def test_each_make_with_every_quirk_at_once(rig, make, mode):
    site = Site(rig, LLRP, {"driver": None, "inventory": {"mode": mode, "tid": True},
                            "settings": {"power_dbm": 20}},
                tags=[EPC, "AABB", "00" * 62], antennas=2, rate=200, faults={"split": True},
                options={"make": make, **QUIRKS}).wait_online()
    assert site.sim.settings()["power_dbm"] == 20 and "error" not in site.wait_state()
    expected = {(tag["epc"], tag["tid"], antenna) for tag in site.sim.tags() for antenna in (1, 2)}
    wait_for(lambda: expected <= {(tag["epc"], tag.get("tid"), tag.get("antenna"))
                                  for tag in site.subscriber.tags()}, "each tag on each antenna")
    reads, reports = site.assert_every_read_arrived()
    assert [(tag["antenna"], tag["rssi_dbm"]) for tag in reports[-20:]] == [
        (read["antenna"], read["rssi_dbm"]) for read in reads[-20:]]
    assert not any("reader_time" in tag for tag in reports)
    assert ("frequency_khz" in reports[-1]) == (make != "bluebird")
    assert ("phase_raw" in reports[-1]) == (make in ("impinj", "zebra"))
    assert site.result("tag.write", epc=EPC, bank="user", data="1234")["verified"]
    site.assert_every_read_arrived()  # and none of the command's
    site.gateway.stop()
    assert site.sim.settings()["rospecs"] == site.sim.settings()["access_specs"] == []
    assert site.sim.requests()[-1]["code"] == "0E", "CLOSE_CONNECTION"


@pytest.mark.parametrize("make", MAKES)
def test_the_self_test_finds_nothing_different(rig, make):
    checks = simulate(rig, LLRP, tags=2, options={"make": make}).result("reader.selftest")["checks"]
    assert not [check for check in checks if check["result"] in ("missing", "different")]
    temperature, = (check for check in checks if check["name"] == "temperature")
    assert temperature["result"] == ("working" if make == "impinj" else "skipped")


@pytest.mark.parametrize("options", [{"make": "impinj"}, {"make": "zebra", "region": "etsi"},
                                     {"make": "plain", "hop_table": 0}], ids=str)
def test_settings_in_real_units(rig, options):
    site = Site(rig, LLRP, tags=1, antennas=4, rate=50, options=options).wait_online()
    region = options.get("region", "fcc")
    powers = [12, 29, 20, 20] if options["make"] == "plain" else [12.5, 29, 20, 20]
    wanted = {"power_dbm": powers, "link_profile": 1, "region": region}
    assert wanted.items() <= site.result("settings.set", **wanted).items()
    assert wanted.items() <= site.sim.settings().items()
    low, high = (865000, 868000) if region == "etsi" else (902000, 928000)
    assert low < site.subscriber.wait_tags(1)[0]["frequency_khz"] < high
    for change, said in [({"power_dbm": 31}, "this reader has 10 to 30 dBm, not 31"),
                         ({"power_dbm": [20] * 5}, "has 4 antenna ports"),
                         ({"power_dbm": 20, "link_profile": 77}, "has the modes 0, 1, 2, 3"),
                         ({"write_power_dbm": 9}, "has 10 to 30 dBm"),
                         ({"antennas": [1, 5]}, "no antenna 5"),
                         ({"region": "china"}, f"in the region {region}, which LLRP cannot")]:
        assert said in site.command("settings.set", **change)["error"]["message"]
        assert wanted.items() <= site.result("settings.get").items()


def test_a_power_between_two_of_the_table_gets_the_lower(rig):
    site = Site(rig, LLRP, {"settings": {"power_dbm": [20.2, 11]}}, tags=1, rate=20)
    assert "error" not in site.wait_state() and site.sim.settings()["power_dbm"] == [20, 11]
    assert site.result("settings.set", power_dbm=29.9) == {"power_dbm": 29.75}


def test_only_llrp_takes_a_fraction_of_a_dbm(rig):
    refused = run("call", "--port", "/dev/null", "--driver", "r600", "settings.set",
                  "power_dbm=20.5")
    assert "must be a whole number" in refused.stdout + refused.stderr


@pytest.mark.parametrize("make, mode", [("zebra", "stream"), ("zebra", "poll"),
                                        ("impinj", "stream")])
def test_a_standing_tag_is_read_again_in_session_2(rig, make, mode):
    site = Site(rig, LLRP, {"settings": {"session": 2, "q": 3, "antennas": [1]},
                            "inventory": {"mode": mode, "select": {"mask": EPC[:8]}}},
                physics=True, tags=[EPC, "AABBCCDD"], options={"make": make}).wait_online()
    site.subscriber.wait_tags(10)
    assert site.subscriber.epcs() == {EPC} and site.sim.settings()["session"] == 2


def test_a_reader_that_cannot_alternate_says_so(rig):
    site = Site(rig, LLRP, {"settings": {"session": 2}}, options={"make": "plain"})
    assert "cannot be told to alternate" in site.wait_state()["error"]
    site.wait_fresh_tag()


def test_32_antennas(rig):
    site = Site(rig, LLRP, {"settings": {"antennas": [1, 17, 32], "power_dbm": [20] * 31 + [25]}},
                {"presence": {"zones": {"far": [f"{READER}:32"]}}}, antennas=32,
                tags=[{"epc": EPC, "antennas": [32]}, {"epc": "AABB", "antennas": [17, 31]}])
    assert site.wait_state()["antenna_ports"] == 32
    site.subscriber.wait_event("arrived", leaf="presence", epc=EPC, zone="far")
    site.subscriber.wait_epcs({"AABB"})
    assert {tag["antenna"] for tag in site.subscriber.tags()} == {17, 32}
    assert site.sim.settings()["configured"]["power_dbm"][-2:] == [20, 25]
    assert site.result("tag.write", epc=EPC, bank="user", data="1234")["verified"]


def test_memory_is_read_along_and_its_password_is_not_traced(rig):
    trace = rig.folder / "trace"
    read = {"bank": "user", "word": 1, "words": 2, "password": "1A2B3C4D"}
    site = Site(rig, LLRP, {"inventory": {"tid": True, "read": read}, "options": {"tid_words": 4}},
                gateway={"args": ["--trace", trace]}, rate=50,
                tags=[{"epc": EPC, "user": "0000CAFEF00D", "access_password": "1A2B3C4D"}])
    tag = site.subscriber.wait_tags(1)[0]
    assert (tag["tid"], tag["data"]) == (site.sim.tags()[0]["tid"][:16], "CAFEF00D")
    assert "1A 2B 3C 4D" not in trace.read_text()


def test_reader_time_is_the_readers_clock_and_time_is_ours(rig):
    site = Site(rig, LLRP, tags=1, rate=20, options={"clock_offset_s": -800_000_000})
    tag = site.subscriber.wait_tags(1)[0]
    ours, its = (datetime.datetime.fromisoformat(tag[key][:-1]) for key in ("time", "reader_time"))
    assert abs((ours - its).total_seconds() - 800_000_000) < 60


def test_an_overflow_is_declared_and_makes_its_pass_incomplete(rig):
    block = {"inventory": {"trigger": {"pin": 1, "level": "high", "hold_ms": 0}}, "pass": {}}
    site = Site(rig, LLRP, block, {"gateway": {"health_s": 1}}, tags=2, rate=50).wait_online()
    site.sim.set_input(1, True)
    site.subscriber.wait_epcs(site.sim.epcs())
    site.sim.control("overflow")
    site.subscriber.wait_event("overflow", READER)
    site.sim.set_input(1, False)
    assert site.subscriber.wait_event("pass", READER)["incomplete"]
    assert health_of(site, lambda health: "overflows" in health)["overflows"] == 1
    assert "reads were lost" in site.gateway.log()
    site.sim.control("exception", text="hot\\u0007amplifier")
    wait_for(lambda: any("amplifier" in event["message"]
                         for event in site.subscriber.events("error", READER)), "the exception")


def test_only_an_antenna_that_is_named_or_was_there_is_missed(rig):
    sim = simulate(rig, LLRP, tags=1, antennas=4, rate=50)
    sim.control("antenna", number=3, connected=False)
    subscriber = rig.subscriber()
    gateway = rig.gateway({"readers": {READER: sim.reader_config()}})
    subscriber.wait_epcs(sim.epcs())
    assert "error" not in subscriber.status(READER) and not subscriber.events("antenna", READER)
    gateway.reload({"readers": {READER: {"settings": {"antennas": [1, 3]}}}})
    subscriber.wait_event("antenna", READER, antenna=3, connected=False)
    sim.control("antenna", number=2, connected=False)
    sim.control("antenna", number=3, connected=True)
    subscriber.wait_event("antenna", READER, antenna=3, connected=True)
    assert len(subscriber.events("antenna", READER)) == 2


def test_pins_and_temperature_need_no_pause_and_inputs_are_not_polled(rig):
    site = Site(rig, LLRP, {"inputs": [2]}, tags=1, rate=50).wait_online()
    site.wait_fresh_tag()
    site.result("gpio.get")
    asked = len(site.sim.requests("02"))
    site.sim.set_input(2, True)
    site.subscriber.wait_event("gpi", READER, pin=2, level="high")
    site.result("gpio.set", pin=4, level="high", duration_ms=20)
    site.sim.control("temperature", celsius=61)
    assert site.result("llrp.get_temperature") == {"temperature_c": 61}
    assert not site.sim.requests("17") and len(site.sim.requests("02")) < asked + 5
    assert site.result("gpio.get")["pins"] == {"1": "low", "2": "high", "3": "low", "4": "low"}
    assert "this reader has 1, 2, 3, 4" in site.command(
        "gpio.set", pin=5, level="high")["error"]["message"]


def asks_for_ports(entry):
    return entry.get("code") == "02" and entry["data"].startswith("000002")


@pytest.mark.parametrize("length", [{"hold_ms": 500}, {"duration_ms": 500}], ids=str)
def test_a_trigger_that_comes_and_goes_during_a_command_gives_its_events_and_a_pass(rig, length):
    trigger = {"pin": 1, "level": "high", "debounce_ms": 0, **length}
    site = Site(rig, LLRP, {"inventory": {"trigger": trigger}}, tags=2, rate=50).wait_online()
    site.result("gpio.get")
    site.sim.control("option", slow_config_ms=1000)
    asked = len(site.sim.requests("02"))
    site.subscriber.publish("rfid/gw/door/cmd", {"op": "llrp.get_antennas"})
    wait_for(lambda: any(map(asks_for_ports, site.sim.requests("02")[asked:])))
    for high in (True, False, True, False):
        site.sim.set_input(1, high)
    assert site.subscriber.wait_event("pass_ended", READER)["tags"] == 2
    levels = [event["level"] for event in site.subscriber.events("gpi", READER)]
    assert levels == ["high", "low"] * 2


@pytest.mark.parametrize("cause", ["command", "new connection"])
def test_a_pulse_ends_before_the_ports_are_measured(rig, cause):
    site = Site(rig, LLRP, tags=1, rate=20).wait_online()
    site.wait_fresh_tag()
    seen = len(site.sim.journal())
    site.result("gpio.set", pin=1, level="high", duration_ms=1000)
    if cause == "command":
        site.result("llrp.get_antennas")
    else:
        site.sim.control("unplug")
        site.sim.control("replug")
    wait_for(lambda: any(map(asks_for_ports, site.sim.journal()[seen:])), "the request")
    order = [entry["type"] for entry in site.sim.journal()[seen:]
             if entry["type"] == "output" or asks_for_ports(entry)]
    assert order[:3] == ["output", "output", "request"]


def test_a_slow_link_comes_online_and_a_stop_turns_its_outputs_off(rig):
    sim = simulate(rig, LLRP, tags=1, rate=20, faults={"late_ms": 1100})
    assert json.loads(run("detect", sim.port, status=0).stdout)["readers"]["reader1"]["driver"]
    sim.fault(late_ms=300)
    subscriber = rig.subscriber()
    gateway = rig.gateway({"readers": {READER: sim.reader_config(outputs={2: "reading"})}})
    subscriber.wait_epcs(sim.epcs())
    subscriber.result("gpio.set", {"pin": 1, "level": "high", "duration_ms": 600000}, READER)
    assert sim.status()["outputs"] == [1, 2]
    gateway.stop()
    assert sim.status()["outputs"] == sim.settings()["rospecs"] == []


def test_a_trigger_on_a_pin_that_the_model_lacks_begins_no_pass(rig):
    site = Site(rig, LLRP, {"inventory": {"trigger": {"pin": 7}}})
    assert "no such input pin; this reader has 1, 2, 3, 4" in site.wait_state()["error"]
    holds_for(lambda: not site.sim.reads(), 0.3, "no reading")


def test_a_keepalive_is_set_and_answered_with_its_id(rig):
    site = Site(rig, LLRP, tags=0).wait_online()
    assert site.sim.settings()["keepalive_ms"] == 10000
    site.sim.control("send", hex=message(62, id=0xCAFE).hex())
    assert wait_for(lambda: site.sim.requests("48"))[0]["hex"] == "04480000000A0000CAFE"


def test_held_reports_are_published_and_open_no_barrier(rig):
    site = Barrier(rig, "llrp", tags=[STAFF], options={"streaming": True, "holds": True},
                   config={"reports": {"mode": "every"}}, gateway={"start": False})
    holds_for(lambda: site.sim.status()["reading"], 0.5, "reading with no client")
    site.sim.move(present=False)
    site.gateway.start()
    site.subscriber.wait_epcs({STAFF})
    site.wait_online().assert_no_pulse()


@pytest.mark.parametrize("driver", ["llrp", "auto"])
def test_a_reader_that_has_a_client_says_so_and_is_tried_again(rig, subscriber, driver):
    sim = simulate(rig, LLRP, tags=1, rate=20)
    holder = rig.own(llrp.Client(sim.port))
    assert holder.greeting() == 0
    gateway = rig.gateway({"readers": {READER: sim.reader_config(driver=driver)}})
    assert "already has an LLRP client" in subscriber.wait_state("offline", READER)["error"]
    for _ in range(3):
        assert holder.greeting() == 4
    assert not sim.requests() and gateway.log().count("warning: reader") == 1
    holder.stop()
    subscriber.wait_epcs(sim.epcs())
    assert rig.own(llrp.Client(sim.port)).greeting() == 2
    subscriber.wait_epcs({sim.add()["epc"]})
    assert gateway.log().count("warning: reader") == 1, "another client's attempt is no fault"


def test_a_late_greeting_gets_a_connection_with_no_probes(rig):
    sim = simulate(rig, LLRP)
    proxy = rig.own(LlrpProxy(sim.port))
    server = socket.create_server(("127.0.0.1", 0))
    early = []

    def serve():
        """Greets the first client only once it has spoken, and hands the next to the reader."""
        with server.accept()[0] as first:
            early.append(first.recv(100))
            first.sendall(GREETING)
            second = server.accept()[0]
        second.settimeout(0.5)
        with pytest.raises(socket.timeout):
            early.append(second.recv(100))
        second.settimeout(None)
        proxy.serve(second)

    threading.Thread(target=serve, daemon=True).start()
    with server:
        found = run("detect", f"tcp://127.0.0.1:{server.getsockname()[1]}", status=0).stdout
    assert json.loads(found)["readers"]["reader1"]["driver"] == "llrp" and len(early) == 1


def test_a_slow_answer_about_antennas_is_awaited(rig):
    site = Site(rig, LLRP, tags=1, rate=20, options={"slow_config_ms": 3000}).wait_online()
    site.wait_fresh_tag()
    assert "warning" not in site.gateway.log()


def test_an_error_message_in_place_of_a_reply_is_passed_on(rig):
    site = Site(rig, LLRP, options={"error_on": 20})
    wait_for(lambda: "refused ADD_ROSPEC with status" in site.wait_state().get("error", ""))
    site.sim.control("option", error_on=0)
    site.wait_fresh_tag()


@pytest.mark.parametrize("refused", [3, 26, 43, 60, 1023])
def test_it_reads_and_writes_without_a_message_that_it_can_do_without(rig, refused):
    site = Site(rig, LLRP, {"inventory": {"mode": "poll"}}, tags=[EPC], antennas=1,
                options={"error_on": refused}).wait_online()
    site.wait_fresh_tag()
    assert site.result("tag.write", epc=EPC, bank="user", data="1234")["verified"]


def test_a_stream_that_was_stopped_behind_our_back_starts_again(rig):
    sim = simulate(rig, LLRP, tags=1, rate=50)
    proxy = rig.own(LlrpProxy(sim.port))
    subscriber = rig.subscriber()
    rig.gateway({"readers": {READER: {"port": proxy.port}}})
    subscriber.wait_epcs(sim.epcs())
    proxy.send(message(25, "I", 0, id=0x7FFFFFFF))
    wait_for(lambda: sim.requests("19")[1:], "DISABLE_ROSPEC")
    subscriber.wait_epcs({sim.add()["epc"]})


def through_proxy(rig, config=None):
    sim = simulate(rig, LLRP, tags=0)
    proxy = rig.own(LlrpProxy(sim.port))
    subscriber = rig.subscriber()
    gateway = rig.gateway({"readers": {READER: {"port": proxy.port}}, **(config or {})})
    subscriber.wait_state("online", READER)
    subscriber.result("llrp.get_capabilities", reader=READER)
    return sim, proxy, subscriber, gateway


def test_a_report_of_512_kb(rig):
    _, proxy, subscriber, gateway = through_proxy(rig)
    epcs = [f"{number:024X}" for number in range(26215)]
    large = report(*epcs, more=b"\x81\x00\x01")
    assert len(large) > 512 * 1024
    proxy.answer(large)
    assert [tag["epc"] for tag in subscriber.wait_tags(len(epcs))] == epcs
    assert "warning" not in gateway.log()


def test_a_message_that_stalls_on_the_way_is_awaited(rig):
    _, proxy, subscriber, gateway = through_proxy(rig)
    subscriber.result("llrp.get_capabilities", reader=READER)
    proxy.answer(report(EPC)[:20], 0.7, report(EPC)[20:])
    subscriber.wait_epcs({EPC})
    assert "warning" not in gateway.log()


@pytest.mark.parametrize("header", ["043DFFFFFFFF", "043D00100001", "043D00000009", "A003FF72EC"],
                         ids=["4_gb", "over_1_mb", "too_short", "junk"])
def test_a_bad_header_ends_the_connection_at_once(rig, header):
    sim, proxy, subscriber, gateway = through_proxy(rig)
    memory = gateway.memory_kb("VmSize")
    proxy.answer(report(EPC) + bytes.fromhex(header))
    gateway.wait_log(f"{header}\\w* began no llrp message of up to 1048576 bytes")
    subscriber.wait_epcs({sim.add()["epc"], EPC})
    assert gateway.memory_kb("VmSize") < memory + 1_000_000
    assert "did not answer" not in gateway.log()


def test_read_leaves_the_rospec_and_configuration_of_an_earlier_client(rig):
    sim = simulate(rig, LLRP, tags=2, rate=50, options={"streaming": True, "armed": "write"})
    sim.move(present=False)
    before = sim.settings()
    run("read", sim.port, "--seconds", 1, "--set", "power_dbm=15", status=0)
    assert sim.settings() == {**before, "access_specs": []} and sim.status()["reading"]


def test_a_factory_reset_is_guarded_and_the_settings_return(rig):
    site = Site(rig, LLRP, {"settings": {"power_dbm": 17}},
                {"commands": {"allow": ["factory_reset"]}}, tags=1, rate=50).wait_online()
    site.result("llrp.factory_reset")
    assert "80" in [request["data"] for request in site.sim.requests("03")]
    site.wait_fresh_tag()
    assert site.sim.settings()["power_dbm"] == 17
    assert site.sim.call("llrp.factory_reset")["error"]["code"] == "forbidden"


def test_no_read_is_lost_around_tag_commands(rig):
    site = Site(rig, LLRP, tags=[EPC, "AABB"], antennas=1, options={"report_after_stop": True})
    site.wait_online()
    for _ in range(3):
        site.wait_fresh_tag()
        site.result("tag.read", epc=EPC, bank="user")
    site.result("inventory.stop")
    first_rospec = llrp.decode(bytes.fromhex(site.sim.requests("14")[0]["hex"])).child(177)
    inventory_id, = first_rospec.numbers("I")
    sent = collections.Counter(
        tag["epc"] for entry in site.sim.sent() if entry["hex"].startswith("043D")
        for tag in llrp.tags_of(llrp.decode(bytes.fromhex(entry["hex"]))) if tag[9] == inventory_id)
    wait_for(lambda: reads_by_epc(site.subscriber.tags()) == sent, "every read of inventory")
