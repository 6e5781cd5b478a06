"""The mercury driver: three families, their start-up, the buffer and the two kinds of stream."""

import pytest

from harness import holds_for, run, wait_for
from harness.drivers import NAMED
from harness.frames import crc_mercury
from harness.site import READER, Site, simulate

MERCURY = NAMED["mercury"]
MODELS = {"m6e": "ThingMagic M6e", "nano": "ThingMagic M6e Nano", "hecto": "ThingMagic M7e Hecto",
          "silion": "Silion E710"}
EPC = "300833B2DDD9014000000001"
NEIGHBOUR = "300833B2DDD9014000000002"
BLANK = "00" * 12
USER = {"bank": "user", "word": 0}


def start(rig, module, mode="auto", reader=None, options=None, **sim):
    block = {"inventory": {"mode": mode}, **(reader or {})}
    return Site(rig, MERCURY, block, options={"module": module, **(options or {})}, **sim)


@pytest.mark.parametrize("module, mode", [(module, mode) for module in ("nano", "hecto", "silion")
                                          for mode in MERCURY.modes])
def test_each_family_is_found_in_mid_stream_and_read(rig, module, mode):
    site = start(rig, module, mode, {"driver": None, "settings": {"region": "fcc"}},
                 {"streaming": True}, tags=30, rate=300)
    status = site.wait_state()
    assert (status["driver"], status["model"]) == ("mercury", MODELS[module])
    assert status["serial"] and "error" not in status
    site.wait_fresh_tag()
    _, reports = site.assert_every_read_arrived()
    assert {report["antenna"] for report in reports} == {1}
    assert all(902000 < report["frequency_khz"] < 928000 for report in reports)


@pytest.mark.parametrize("module, options", [
    ("hecto", {}), ("silion", {}), ("m6e", {"refuses_short_read": True}),
    ("hecto", {"refuses_long_read": True}), ("silion", {"silion_antenna_option": True})], ids=str)
def test_each_family_writes_only_the_named_tag(rig, module, options):
    site = start(rig, module, reader={"settings": {"session": 2}}, options=options, physics=True,
                 tags=[NEIGHBOUR, EPC, BLANK, BLANK]).wait_online()
    before = site.sim.tags()
    assert site.result("tag.write", epc=EPC, data="11112222", **USER)["tid"] == before[1]["tid"]
    assert site.error("tag.write", epc=BLANK, data="1234", **USER) == "multiple_tags"
    site.result("tag.write", tid=before[3]["tid"], data="3333", **USER)
    after = site.sim.tags()
    assert [tag["user"][:8] for tag in after] == ["00000000", "11112222", "00000000", "33330000"]
    assert site.sim.settings().items() >= {"session": 2, "target": "ab"}.items()


def test_tags_with_no_serial_number_are_counted_by_their_session_flags(rig):
    sim = simulate(rig, MERCURY, physics=True, tags=[{"epc": BLANK, "tid": "E2003412", "count": 2}])
    assert sim.call("tag.write", epc=BLANK, data="1234", **USER)["error"]["code"] == "multiple_tags"
    sim.control("misses", percent=0)
    sim.move(index=0, present=False)
    assert sim.result("tag.write", epc=BLANK, data="1234", **USER)["verified"]
    assert sim.settings().items() >= {"session": 0, "target": "a"}.items()


@pytest.mark.parametrize("module", ["m6e", "silion"])
@pytest.mark.parametrize("mode", ["buffer", "stream"])
def test_select_and_tid_on_two_antennas(rig, module, mode):
    site = start(rig, module, mode, {"settings": {"antennas": [1, 3]},
                                     "inventory": {"mode": mode, "tid": True,
                                                   "select": {"mask": "3008"}}},
                 antennas=4, tags=[{"epc": EPC, "antennas": [3]}, NEIGHBOUR, BLANK])
    tids = [tag["tid"] for tag in site.sim.tags()]
    expected = {(EPC, tids[0], 3), (NEIGHBOUR, tids[1], 1), (NEIGHBOUR, tids[1], 3)}

    def reported():
        return {(tag["epc"], tag["tid"], tag["antenna"]) for tag in site.subscriber.tags()}

    wait_for(lambda: reported() >= expected, lambda: f"{expected}, not {reported()}")
    site.result("tag.write", epc=EPC, data="1234", **USER)
    site.sim.add(epc="3008FFFF", antennas=[1])
    site.subscriber.wait_epcs({"3008FFFF"})
    assert BLANK not in site.subscriber.epcs()


@pytest.mark.parametrize("options",
                         [{"bootloader": True}, {"asleep": True}, {"no_reply_crc": True}],
                         ids=str)
def test_it_is_read_however_it_was_left(rig, options):
    site = start(rig, "m6e", options=options, tags=2)
    assert "error" not in site.wait_state()
    site.wait_fresh_tag()


def test_a_module_with_no_region_says_what_to_set(rig):
    site = start(rig, "nano", options={"no_region": True}, tags=2)
    site.subscriber.wait_payload(f"rfid/gw/{READER}/status",
                                 lambda status: "set settings.region" in status.get("error", ""))
    assert site.result("settings.set", region="fcc")["region"] == "fcc"
    site.wait_fresh_tag()
    assert site.sim.settings()["region_code"] == 13, "the Nano has no region 1"


@pytest.mark.parametrize("module, mode, announces", [
    ("m6e", "buffer", True), ("m6e", "stream", True), ("m6e", "off", True), ("m6e", "off", False),
    ("silion", "buffer", False), ("silion", "stream", False), ("silion", "off", False)])
def test_a_restart_is_noticed_and_the_settings_return(rig, module, mode, announces):
    settings = {"region": "etsi", "power_dbm": 17.5}
    site = start(rig, module, mode, {"settings": settings}, {"announces_reboot": announces},
                 tags=2).wait_online()
    site.sim.control("reboot")
    wait_for(lambda: len(site.sim.requests("92")) == 2, "the power to be set again")
    assert settings.items() <= site.sim.settings().items()
    site.result("inventory.start")
    site.wait_fresh_tag()
    events = [event["message"] for event in site.subscriber.events("error", READER)]
    assert any("supply is too weak" in message for message in events) == announces


@pytest.mark.parametrize("fault", ["lose_request", "lose_reply", "late_reply"])
@pytest.mark.parametrize("skip", [0, 2])
def test_a_fetch_that_fails_loses_no_read_and_repeats_none(rig, fault, skip):
    site = start(rig, "m6e", tags=40, paused=True, rate=5000).wait_online()
    site.sim.fault(**{fault: "29", "skip": skip, "delay_ms": 700})
    site.sim.resume(reads=40)
    site.subscriber.wait_epcs(site.sim.epcs())
    wait_for(lambda: site.sim.requests()[-1]["code"] == "22", "the next round")
    assert [request for request in site.sim.requests("29") if request["data"].endswith("01")]
    assert sorted(tag["epc"] for tag in site.subscriber.tags()) == sorted(site.sim.epcs())
    assert not site.subscriber.events("error", READER)


def test_a_buffer_that_cannot_be_fetched_is_an_event(rig):
    site = start(rig, "m6e", tags=5, paused=True).wait_online()
    site.sim.fault(reboot_on="29")
    site.sim.resume()
    wait_for(lambda: [event for event in site.subscriber.events("error", READER)
                      if "reads were lost" in event["message"]], "the event")
    site.wait_fresh_tag()


def test_a_full_buffer_is_an_event_and_is_fetched(rig):
    site = start(rig, "m6e", options={"buffer_records": 10}, tags=30, rate=2000)
    site.subscriber.wait_event("overflow", READER)
    site.assert_every_read_arrived()
    assert len(site.subscriber.tags()) >= 10


def test_a_stream_that_overflows_is_an_event_and_goes_on(rig):
    site = start(rig, "m6e", "stream", tags=2)
    site.wait_fresh_tag()
    site.sim.control("overflow")
    site.subscriber.wait_event("overflow", READER)
    site.wait_fresh_tag()
    assert len(site.sim.requests("03")) == 1, "with no new identification"


@pytest.mark.parametrize("module, mode", [("m6e", "buffer"), ("m6e", "stream"),
                                          ("silion", "stream")])
def test_heat_is_an_event(rig, module, mode):
    site = start(rig, module, mode, tags=2)
    site.wait_fresh_tag()
    site.sim.control("temperature", celsius=90)
    site.subscriber.wait_event("overheat", READER)
    site.sim.control("temperature", celsius=40)
    site.wait_fresh_tag()


def test_missing_antennas_are_named_and_the_others_go_on(rig):
    site = start(rig, "m6e", reader={"settings": {"antennas": [1, 2]}}, tags=2).wait_online()
    for number in (1, 2):
        site.sim.control("antenna", number=number, connected=False)
    for number in (1, 2):
        site.subscriber.wait_event("antenna", READER, antenna=number, connected=False)
    site.sim.control("antenna", number=2, connected=True)
    site.subscriber.wait_event("antenna", READER, antenna=2, connected=True)
    site.wait_fresh_tag()
    assert site.result("settings.get")["antennas"] == [1, 2]
    assert "antenna 1 is not connected" in site.subscriber.status(READER)["error"]
    site.sim.control("antenna", number=1, connected=True)
    site.subscriber.wait_event("antenna", READER, antenna=1, connected=True)


@pytest.mark.parametrize("module", ["m6e", "silion"])
def test_an_empty_stream_shows_that_it_is_alive(rig, module):
    site = start(rig, module, "stream", tags=0, options={"heartbeat_ms": 100}).wait_online()
    wait_for(lambda: site.sim.status()["reading"], "the stream")
    requests = len(site.sim.requests())
    holds_for(lambda: len(site.sim.requests()) == requests, 2, "no check of a silent stream")
    assert not site.subscriber.tags()


def test_an_m3e_is_refused(rig):
    version = "FF14 03 0000 23010600 80000001 20240913 02010608 00000000"
    body = bytes.fromhex(version)
    reader = rig.scripted({"FF00031D0C": body + crc_mercury(body[1:]).to_bytes(2, "big")})
    assert "not UHF" in run("detect", "--driver", "mercury", reader.port, status=1).stderr


def test_the_reads_of_a_round_whose_reply_was_lost_are_fetched(rig):
    site = start(rig, "m6e", tags=5, rate=100).wait_online()
    site.wait_fresh_tag()
    site.sim.fault(lose_reply="22")
    wait_for(lambda: len(site.sim.requests("93")) == 2, "it to be set up again")
    codes = [request["code"] for request in site.sim.requests()]
    before_set_up = codes[:len(codes) - codes[::-1].index("93")]
    assert "29" in before_set_up[len(before_set_up) - before_set_up[::-1].index("22"):]


@pytest.mark.parametrize("module", ["m6e", "silion"])
@pytest.mark.parametrize("how", ["restart", "lost reply"])
def test_the_modules_own_antennas_outlast_a_search_of_each_alone(rig, module, how):
    sim = simulate(rig, MERCURY, options={"module": module}, antennas=4, tags=8, spread=True)
    sim.result("settings.set", antennas=[1, 2, 3, 4])
    subscriber = rig.subscriber()
    gateway = rig.gateway({"readers": {READER: sim.reader_config()}})
    for number in (1, 2, 3, 4):
        sim.control("antenna", number=number, connected=False)
    subscriber.wait_event("antenna", READER, antenna=4, connected=False)
    for number in (2, 3, 4):
        sim.control("antenna", number=number, connected=True)
    subscriber.wait_event("antenna", READER, antenna=4, connected=True)
    set_ups = len(sim.requests("93"))
    if how == "restart":
        gateway.restart()
    else:
        sim.fault(lose_reply="22")
    wait_for(lambda: len(sim.requests("93")) > set_ups, "it to be set up again")
    sim.control("antenna", number=1, connected=True)
    subscriber.wait_epcs({sim.add(antennas=[number])["epc"] for number in (1, 2, 3, 4)})


def test_a_twin_with_a_shorter_tid_is_seen(rig):
    sim = simulate(rig, MERCURY, tags=[{"epc": EPC}, {"epc": EPC, "tid": "E200341201234567"}])
    assert sim.call("tag.write", epc=EPC, data="1234", **USER)["error"]["code"] == "multiple_tags"


def test_twins_are_seen_although_a_read_of_their_tids_misses(rig):
    site = start(rig, "m6e", "off", physics=True, misses=45, seed=3,
                 tags=[{"epc": BLANK, "count": 2}]).wait_online()
    for _ in range(6):
        assert site.error("tag.write", epc=BLANK, data="1234", **USER) == "multiple_tags"
