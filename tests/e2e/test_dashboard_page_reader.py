"""A reader's view in a browser: its tags, its settings and its operations."""

import signal

import pytest

from harness import holds_for, wait_for
from harness.dashboard import (MARKUP, OTHER, SGTIN, health, in_both_browsers, start_door,
                               wait_subscribed)
from harness.remote import in_force, patched, power

pytestmark = pytest.mark.xdist_group("reader page")

NEW = "AAAA22223333444455556666"
SAVE = "Save in the configuration, so that it outlasts a restart"


def shown_epcs(page):
    return page.texts(".tags td.epc")


@in_both_browsers
def test_live_tags_and_presence_and_stopping(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard, presence={"zones": {"inside": ["door"]}})
    page.open(dashboard)
    page.click("door")
    page.wait_text(".tags tr", SGTIN, "GTIN 80614141123458 · 6789", "dBm")
    page.wait_text(".zones li", "inside 2")
    sim.add(epc="ABCD")
    page.wait_text(".tags tr", "ABCD")
    page.wait_text(".zones li", "inside 3")
    assert "token" not in page.driver.current_url

    page.click("Stop reading")
    page.wait_text(".title", "Stopped")
    page.click("Forget all tags")
    page.click("Start reading")
    page.wait_text(".title", "Reading")
    page.wait_text(".tags tr", OTHER)


@pytest.mark.parametrize("reports", [
    {"mode": "none"}, {"mode": "peak", "format": "epcis", "filter": {"include": ["FFFF*"]}}],
    ids=["none", "filtered"])
def test_reads_show_whatever_is_reported(rig, subscriber, dashboard, page, reports):
    sim, _ = start_door(rig, dashboard, reports=reports)
    page.open(dashboard, "gw/door").wait_text(".tags tr", SGTIN, "GTIN 80614141123458 · 6789")
    wait_for(lambda: page.texts(".current strong")[0] not in ("0", "–"), "a rate")
    sim.pause()
    count = sum(read["epc"] == SGTIN for read in sim.reads())
    wait_for(lambda: [f" {count:,} " in row for row in page.texts(".tags tr") if SGTIN in row][0],
             lambda: f"{count} reads in {page.texts('.tags tr')}")
    assert not subscriber.messages("rfid/gw/door/tags")


def test_reports_stand_in_where_recent_reads_are_denied(rig, dashboard, page):
    start_door(rig, dashboard, commands={"deny": ["inventory.recent"]})
    page.open(dashboard, "gw/door").wait_text(".tags tr", SGTIN)
    page.wait_text("footer", "follow its mode and filter")


def test_a_tag_on_two_antennas_shows_each_and_the_strongest(rig, dashboard, page):
    tag = {"epc": SGTIN, "antennas": [1, 2], "rssi_dbm": [-78, -41]}
    start_door(rig, dashboard, sim={"tags": [tag], "noise_db": 0},
               reader={"settings": {"antennas": [1, 2, 3]}})
    page.open(dashboard, "gw/door").wait_text(".tags td.rssi", "1: -78 · 2: -41")
    holds_for(lambda: page.texts(".tags td.rssi") == ["-41 dBm 1: -78 · 2: -41"], 2)
    page.click("Export CSV")
    row, = page.downloaded_rows("gw-door-tags.csv")
    assert (row["antenna"], row["rssi_dbm"], row["antennas"]) == (
        "2", "-41", "1: -78 dBm, 2: -41 dBm")

    page.click("Diagnosis")
    page.wait_text(".grid tr", "1 Reading 1", "-78 dBm")
    page.wait_text(".grid tr", "2 Reading 1", "-41 dBm")
    page.wait_text(".grid tr", "3 No read for")


def test_a_gateway_that_hangs_is_not_taken_for_quiet_antennas(rig, dashboard, page):
    _, gateway = start_door(rig, dashboard)
    page.open(dashboard, "gw/door").wait_text(".tags tr", SGTIN)
    wait_for(lambda: "reported" not in page.texts(".current")[0], "inventory.recent to answer")
    gateway.signal(signal.SIGSTOP)
    try:
        page.wait_text("footer", "Not current")
        page.click("Diagnosis")
        page.wait_text(".antenna-table", "Not known")
    finally:
        gateway.signal(signal.SIGCONT)
    page.wait_text(".grid tr", "1 Reading 2")


def test_raw_rssi_is_shown_with_the_key_that_makes_it_dbm(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, "d840", sim={"tags": [SGTIN], "noise_db": 0})
    raw = subscriber.wait_tags(1)[0]["rssi_raw"]
    page.open(dashboard, "gw/door").wait_text("footer", "rssi_offset_db")
    wait_for(lambda: page.texts(".current") and "reported" not in page.texts(".current")[0])
    assert page.texts(".tags td.rssi") == [f"{raw} raw"]
    patched(subscriber, {"readers": {"door": {"rssi_offset_db": -129}}})
    page.wait_text(".tags td.rssi", f"{raw - 129} dBm")
    page.wait_gone("footer", "rssi_offset_db")


@in_both_browsers
def test_search_and_export_say_what_they_cover(rig, dashboard, page):
    start_door(rig, dashboard, sim={"tags": [SGTIN, OTHER, NEW]})
    page.open(dashboard, "gw/door").wait_text("h2", "3 tags")
    for text in ("30 74 25 7b f7 19", "3074-257B-F719", "(01)80614141123458", "80614141123458",
                 "(01) 80614141123458 (21) 6789", "urn:epc:id:sgtin:0614141.812345.6789",
                 "urn:epc:tag:sgtin-96:3.0614141.812345.6789", "GTIN 80614141123458 · 6789"):
        page.type("input[type=search]", text)
        wait_for(lambda: shown_epcs(page) == [SGTIN], f"the one match of {text}")
    page.type("input[type=search]", "(01)80614141123458(21)1")
    page.wait_text("h2", "0 of 3 tags")
    page.type("input[type=search]", f"'{OTHER}")
    page.wait_text("h2", "1 of 3 tags")
    page.click("Export 1 match")
    assert [row["epc"] for row in page.downloaded_rows("gw-door-matching-tags.csv")] == [
        f"'{OTHER}"]
    page.click("Export CSV")
    assert len(page.downloaded_rows("gw-door-tags.csv")) == 3
    page.click("Clear search")
    assert len(shown_epcs(page)) == 3


def test_tags_that_are_held_back_under_the_pointer_are_counted(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard, sim={"tags": 210, "rate": 300})
    page.open(dashboard, "gw/door").wait_text("h2", "210 tags")
    wait_for(lambda: "reported" not in page.texts(".current")[0] and page.texts("h2")[-1]
             == "210 tags", "the tags of inventory.recent")
    page.point_at(".tags tbody tr:nth-child(2)")
    before = shown_epcs(page)
    sim.add(epc=NEW)
    page.wait_text(".pill", "1 new tag not shown")
    assert shown_epcs(page) == before
    page.point_at("h1")
    wait_for(lambda: shown_epcs(page)[0] == NEW, "the new tag")
    page.wait_gone(".pill", "not shown")


def test_a_phone_sorts_and_a_reload_keeps_the_tab(rig, dashboard, page):
    tags = [{"epc": epc, "rssi_dbm": dbm} for epc, dbm in ((NEW, -70), (SGTIN, -40), (OTHER, -55))]
    start_door(rig, dashboard, sim={"tags": tags})
    page.driver.set_window_size(500, 900)
    try:
        page.open(dashboard, "gw/door").wait_text("h2", "3 tags")
        page.fill(sort="By RSSI")
        wait_for(lambda: shown_epcs(page) == [SGTIN, OTHER, NEW], "the strongest first")
        page.fill(sort="By EPC")
        wait_for(lambda: shown_epcs(page) == [OTHER, SGTIN, NEW], "the order of EPCs")
    finally:
        page.driver.set_window_size(1280, 900)
    page.click("Settings")
    page.driver.refresh()
    page.wait_text(".field", "Power", "antenna port")


def test_an_unplug_is_an_event_and_pins_are_words(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard)
    sim.set_input(1, False)
    sim.set_input(2, True)
    page.open(dashboard, "gw/door?tab=operations").fill(operation="gpio.get")
    page.click("Run gpio.get")
    assert "{" not in page.wait_text(".answer", "Input 1 low", "Input 2 high")
    page.click("Events")
    sim.control("unplug")
    page.wait_text(".events tr", "Offline")
    page.driver.refresh()
    page.wait_text(".events tr", "Offline", "Already so", sim.port)
    sim.control("replug")
    page.wait_text(".events tr", "Reading")
    rig.subscriber(topics="none").publish("rfid/gw/door/events", {
        "kind": "events", "gateway": "gw", "reader": "door", "stream": "s1",
        "events": [{"seq": 1, "time": "2026-12-25T08:30:00.123Z", "type": "overflow"}]})
    page.wait_text(".events tr", "overflow", "reads were lost")


def test_the_simulator_takes_a_new_power(rig, dashboard, page):
    # So small that `describe` comes as pieces of text. The other tests get it as pages of a list.
    sim, _ = start_door(rig, dashboard, mqtt={"max_payload_bytes": 2048})
    page.open(dashboard, "gw/door")
    page.click("Settings")
    page.wait_text(".field", "Power", "0 to 33 dBm")
    page.fill(power_dbm="34")
    page.click("Review changes")
    assert page.texts("input:invalid") and not page.texts("dialog")

    page.fill(power_dbm="17")
    page.click("Review changes")
    page.wait_text("dialog tr", "Power (dBm) 30 17")
    page.click("Apply")
    page.wait_text(".answer", "The reader took the change")
    assert sim.settings()["power_dbm"] == 17
    assert not dashboard.command("config.get").json["result"].get("remote_keys")

    page.fill(power_dbm="21")
    page.click("Review changes")
    page.click(SAVE)
    page.click("Apply")
    page.wait_text(".answer", "Saved")
    page.click("gw")
    page.click("Configuration")
    page.wait_text("p", "Set remotely: readers.door.settings.power_dbm")
    page.wait_text(".config", '"power_dbm": 21')


@in_both_browsers
def test_a_power_that_was_tried_is_marked_and_can_be_saved(rig, subscriber, dashboard, page):
    sim, _ = start_door(rig, dashboard)
    page.open(dashboard, "gw/door?tab=settings").fill(power_dbm="17, 18, 19, 20")
    page.wait_text(".remark", "Port 1: 17 dBm", "Port 4: 20 dBm")
    page.fill(power_dbm="17")
    page.click("Review changes")
    page.click("Apply")
    page.wait_text(".field", "Power", "temporary")
    page.driver.refresh()
    page.wait_text(".field", "Power", "temporary")
    page.click("Review changes")
    page.wait_text("dialog tr", "Power (dBm) 17 (temporary) 17")
    page.click("Apply")
    page.wait_text(".answer.good", "Saved")
    assert in_force(subscriber)["readers"]["door"]["settings"] == {"power_dbm": 17}
    assert not page.texts(".marks .badge")

    # Saving the value that the configuration has must still end the temporary one.
    subscriber.result("settings.set", {"power_dbm": 25}, "door")
    page.click("Read again")
    page.wait_value("power_dbm", "25")
    page.fill(power_dbm="17")
    page.click("Review changes")
    page.click(SAVE)
    page.click("Apply")
    page.wait_gone(".marks .badge")
    assert sim.settings()["power_dbm"] == 17

    page.fill(session="1")
    patched(subscriber, power(22))
    page.wait_value("power_dbm", "22")
    assert page.value("session") == "1"


def test_a_save_that_is_rolled_back_claims_nothing(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, "rf1y")
    before = subscriber.result("settings.get", reader="door")
    page.open(dashboard, "gw/door?tab=settings").fill(region="etsi", antennas="9")
    page.click("Review changes")
    page.click(SAVE)
    page.click("Apply")
    page.wait_text(".answer.bad", "Not saved", "rolled back")
    assert len(page.texts(".answer")) == 1
    page.wait_text(".field", "Region", f"reader has {before['region']}")
    page.click("gw")
    page.click("door")
    page.click("Settings")
    page.wait_value("region", "etsi")
    assert subscriber.result("settings.get", reader="door") == before


def test_a_new_region_is_saved_in_place_of_one_with_a_frequency_limit(rig, dashboard, page):
    sim = rig.simulator(tags=0)
    settings = {"region": "fcc", "frequency_min_khz": 910000}
    rig.gateway({"readers": {"door": sim.reader_config(settings=settings)}})
    dashboard.wait_reader()
    assert dashboard.command("settings.set", {"power_dbm": 17}, reader="door").json["ok"]
    page.open(dashboard, "gw/door")
    page.click("Settings")
    page.wait_text("p", "Not saved", "Power")
    page.fill(region="etsi")
    page.click("Review changes")
    page.click(SAVE)
    page.click("Apply")
    page.wait_text(".answer", "Saved in the gateway's configuration")
    config = dashboard.command("config.get").json["result"]["config"]
    assert config["readers"]["door"]["settings"] == {"region": "etsi"}


def test_a_tag_is_written_read_and_killed_from_its_row(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard, commands={"allow": ["kill"]})
    page.open(dashboard, "gw/door")
    page.wait_text("h2", "2 tags")
    page.click(f"Write {SGTIN}")
    page.fill(bank="user", data="ca fe")
    page.click("Run tag.write")
    page.wait_text(".confirm", SGTIN, "CAFE")
    page.click("Cancel")
    page.click("Run tag.write")
    assert not sim.tags(epc=SGTIN)[0]["user"].startswith("CAFE")
    page.click("Run")
    page.wait_text(".answer", "Done", "verified true")
    assert [tag["user"][:4] for tag in sim.tags()] == ["CAFE", "0000"]

    page.fill(operation="tag.read", bank="user")
    page.click("Run tag.read")
    page.wait_text(".answer", "data CAFE")

    page.fill(operation="tag.commission", new_epc="urn:epc:id:sgtin:0614141.812345.6789",
              filter="3")
    page.click("Run tag.commission")
    page.click("Run")
    page.wait_text(".answer", "Done", "new_epc", SGTIN)

    page.fill(operation="tag.kill", password="11223344")
    page.click("Run tag.kill")
    assert "11223344" not in page.wait_text(".confirm", "********") + page.texts(".request")[0]
    page.click("Run")
    assert page.texts(".confirm") and not page.texts(".answer")
    page.click("I understand that this may not be reversible")
    page.click("Run")
    page.wait_text(".answer.bad")
    assert "command tag.kill" in dashboard.log() and "11223344" not in dashboard.log()


@in_both_browsers
def test_the_dialog_follows_a_tag_to_its_new_epc(rig, dashboard, page):
    sim, _ = start_door(rig, dashboard)
    page.open(dashboard, "gw/door").wait_text("h2", "2 tags")
    page.click(f"Write {OTHER}")
    page.fill(operation="tag.write_epc", new_epc=SGTIN)
    page.click("Run tag.write_epc")
    page.wait_text(".confirm", "Another tag in the field has this EPC")
    page.click("Cancel")
    page.fill(new_epc="urn:epc:id:sgtin:0614141.812345.6789")
    page.click("Run tag.write_epc")
    page.wait_text(".confirm", "urn:", "Another tag in the field has this EPC")
    page.click("Cancel")

    page.fill(new_epc=NEW)
    page.click("Run tag.write_epc")
    assert "Another tag" not in page.wait_text(".confirm", NEW)
    page.click("Run")
    page.wait_text("dialog h2", f"Tag {NEW}")
    assert page.value("epc") == NEW
    page.fill(operation="tag.read", bank="tid")
    page.click("Run tag.read")
    page.wait_text(".answer.good", sim.tags(epc=NEW)[0]["tid"][:8])
    wait_for(lambda: set(shown_epcs(page)) == {SGTIN, NEW}, "the old row to go")
    holds_for(lambda: OTHER not in shown_epcs(page), 1.5)


def test_a_new_password_is_typed_twice_and_a_lock_is_named(rig, subscriber, dashboard, page):
    sim, _ = start_door(rig, dashboard, sim={"tags": [SGTIN]})
    page.open(dashboard, "gw/door").click(f"Write {SGTIN}")
    page.fill(operation="tag.set_password", which="access", new_password="11223344",
              repeat_new_password="11223345")
    page.click("Run tag.set_password")
    assert page.texts("input:invalid") and not page.texts(".confirm")
    page.fill(repeat_new_password="11 22 33 44")
    page.click("Run tag.set_password")
    page.click("Run")
    page.wait_text(".answer.good", "verified true")
    assert sim.tags()[0]["access_password"] == "11223344"

    subscriber.result("tag.lock", {"epc": SGTIN, "password": "11223344", "area": "user",
                                   "action": "lock"}, "door")
    page.fill(operation="tag.write", bank="user", data="CAFE")
    page.click("Run tag.write")
    page.click("Run")
    page.wait_text(".answer.bad", "may be locked")


def test_text_from_the_broker_stays_text_in_the_table_and_the_csv(rig, dashboard, page):
    hostile = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", OTHER, "12E4"]
    harmless = [MARKUP, 'a",=1\r\n=2', SGTIN]
    publisher = rig.subscriber(topics="none")
    wait_subscribed(publisher, dashboard)
    publisher.publish("rfid/gw/health", health("gw", {"door": {
        "state": "online", "firmware": {"toString": 1}, "error": MARKUP}}))
    page.open(dashboard, "gw/door")
    page.wait_text(".notice", MARKUP)

    def deliver_again():
        publisher.publish("rfid/gw/door/tags", {"stream": "s1", "tags": [
            {"seq": seq, "epc": epc, "rssi_dbm": -50, "count": 2, "time": "2026-12-25T08:30:00Z"}
            for seq, epc in enumerate(hostile + harmless, 1)]})
        return page.texts(".tags td.epc")

    assert MARKUP in wait_for(deliver_again, "the tags")
    deliver_again()
    page.click("Export CSV")
    rows = page.downloaded_rows("gw-door-tags.csv")
    assert {row["epc"] for row in rows} == {f"'{text}" for text in hostile} | set(harmless)
    assert {(row["rssi_dbm"], row["count"]) for row in rows} == {("-50", "2")}
    assert not page.driver.find_elements("css selector", "main img")
