"""A site's work and its diagnosis in a browser: passes, rules, lists, encoding, logs and traces."""

import json

import pytest

from harness import ROOT, run
from harness.dashboard import MARKUP, OTHER, SGTIN, in_both_browsers, start_door

pytestmark = pytest.mark.xdist_group("site page")


def test_a_pass_shows_its_direction_and_contents(rig, subscriber, dashboard, page):
    scene = rig.folder / "door.txt"
    lines = (ROOT / "simulator/scenes/door.txt").read_text().splitlines(keepends=True)
    scene.write_text("".join(line for line in lines if line.startswith("antenna")))
    sim, _ = start_door(
        rig, dashboard, sim={"tags": None, "rate": None, "scene": scene, "gather_ms": 5},
        reader={"settings": {"antennas": [1, 2, 3, 4]},
                "pass": {"sides": {"outside": [1, 2], "inside": [3, 4]}, "expect": "order"}},
        lists={"order": {}}, mqtt={"max_payload_bytes": 1500})
    page.open(dashboard, "gw/door?tab=passes").wait_text(".empty", "No pass has ended")
    pallet = [tag["epc"] for tag in sim.control("add", count=20, at="0,-7,0.9", within="1,1.2,1.4",
                                                loss_db=3)["tags"]]
    subscriber.result("list.replace", {"list": "order", "tags": pallet[1:]})
    sim.move(velocity="0,1.5,0")
    event = subscriber.wait_event("pass", "door")
    assert event["parts"] > 1 and event["direction"] == "in"

    page.wait_text(".passes summary", "Pass 1", "In", f"{event['count']} tags")
    page.wait_gone(".passes summary", "parts have come")
    page.click_on(".passes summary")
    page.wait_text(".passes tr", f"80614141123458 {event['count']}")
    page.click("Export this pass")
    parts = subscriber.events("pass", "door")
    rows = page.downloaded_rows("gw-door-pass-1.csv")
    for key in ("tags", "unexpected"):
        published = {tag["epc"] for part in parts for tag in part[key]}
        assert {row["epc"].lstrip("'") for row in rows if row["part_of"] == key} == published
        assert all(epc in page.texts(".passes")[0] for epc in published)


def test_rule_events_say_whether_the_output_was_pulsed(rig, dashboard, page):
    sim, _ = start_door(
        rig, dashboard, sim={"tags": 0},
        lists={"staff": {"tags": [{"epc": SGTIN, "name": MARKUP}]}},
        rules={"open": {"when": "read", "in_list": "staff", "lockout_ms": 500,
                        "pulse": {"pin": 3, "duration_ms": 20}},
               "stranger": {"when": "read", "not_in_list": "staff", "lockout_ms": 500}})
    page.open(dashboard, "gw?tab=rules").wait_text(".empty", "No rule has fired")
    sim.add(epc=SGTIN)
    sim.add(epc=OTHER)
    page.wait_text(".grid tr", "open", "door", SGTIN, MARKUP, "Pulsed")
    assert "Pulsed" not in page.wait_text(".grid tr", "stranger", OTHER)
    assert sim.journal("output")
    dashboard.restart()
    page.wait_text("footer", "lost its connection", "some may be missing")


@in_both_browsers
def test_a_list_goes_through_csv_files_unchanged(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, lists={"order": {}})
    uri = "urn:epc:id:sgtin:0614141.812345.6790"
    rows = [(OTHER, "=1+1"), (uri, "Müller; Söhne"), ("E280*", MARKUP),
            *((f"ABCD{n:020X}", "") for n in range(6000))]
    file = rig.folder / "order.csv"
    file.write_bytes(("Name;EPC\r\n" + "".join(f'"{name}";{epc}\r\n' for epc, name in rows))
                     .encode("cp1252"))
    page.open(dashboard, "gw?tab=lists").wait_text(".empty", "The list is empty")
    page.upload(file)
    page.wait_text("dialog", "Its 0 entries will give way to the 6,003 of order.csv")
    page.click("Replace")
    page.wait_text(".answer", "order has 6,003 entries")
    page.wait_text(".grid tr", uri, "Müller; Söhne")
    page.wait_text(".grid tr", "E280*", MARKUP)

    page.click("Export CSV")
    exported = page.downloaded("gw-order.csv")
    assert f'"\'{OTHER}",,"\'=1+1"'.encode() in exported
    page.click(f"Remove {uri}")
    page.wait_text("dialog", uri)
    page.click("Remove entry")
    page.wait_text(".answer", "is removed")
    page.fill(epc=SGTIN, name="Van 7")
    page.click("Add to order")
    page.wait_text(".answer", f"{SGTIN} is added", "entries 6003")
    page.wait_gone(".grid tr", uri)

    file.write_bytes(exported)
    page.upload(file)
    page.click("Replace")
    page.wait_text(".grid tr", uri)
    page.click("Export CSV")
    assert page.downloaded("gw-order.csv") == exported
    assert subscriber.result("list.get", {"list": "order", "limit": 1})["tags"] == [
        {"epc": OTHER, "name": "=1+1"}]

    file.write_text(f"epc\n{SGTIN}\n3.03E+23\n")
    page.upload(file)
    page.wait_text(".answer.bad", "Line 3", "spreadsheet")
    assert subscriber.result("list.get", {"list": "order", "limit": 1})["entries"] == 6003


def test_lists_of_a_file_or_of_the_configuration(rig, subscriber, dashboard, page):
    file = rig.folder / "staff.csv"
    file.write_text(f"{SGTIN}\n")
    start_door(rig, dashboard, lists={"staff": {"file": str(file)}, "vip": {"tags": [OTHER]}})
    page.open(dashboard, "gw?tab=lists").wait_text(".grid tr", SGTIN)
    assert not {"Import CSV…", "Add to staff", "Remove"} & set(page.texts("button"))
    page.fill(list="vip")
    page.wait_text(".grid tr", OTHER)
    page.upload(file)
    page.click("Apply")
    page.wait_text(".grid tr", SGTIN)
    assert subscriber.result("list.get", {"list": "vip"})["tags"] == [{"epc": SGTIN}]
    file.write_text("nonsense\n")
    page.fill(list="staff")
    page.wait_text(".empty", "The list cannot be read", "staff.csv:1")
    page.wait_text(".notice", "The list staff cannot be read")


@in_both_browsers
def test_a_tag_is_encoded_from_a_gtin_and_a_serial(rig, dashboard, page):
    blank = "E28011606000020000000000"
    sim, _ = start_door(rig, dashboard, sim={"tags": [blank, OTHER]})
    page.open(dashboard, "gw/door").click(f"Encode {blank}")
    page.fill(gtin="80614141123459", company_prefix_digits="7", serial="6789", filter="3")
    page.wait_text(".request", "check digit would be 8")
    page.click("Encode this tag")
    assert not page.texts(".confirm")
    page.fill(gtin="80614141123458")
    page.wait_text(".request", "urn:epc:id:sgtin:0614141.812345.6789")
    page.click("Encode this tag")
    page.click("Run")
    page.wait_text(".answer.good", "verified true", SGTIN)
    assert sim.epcs() == {SGTIN, OTHER}
    page.click("Close")

    page.click(f"Encode {OTHER}")
    page.wait_value("serial", "6790")
    page.fill(serial="6789")
    page.click("Encode this tag")
    page.click("Run")
    page.wait_text(".answer.bad", "conflict")
    assert sim.epcs() == {SGTIN, OTHER}


def test_the_log_a_trace_and_the_selftest(rig, dashboard, page):
    sim, gateway = start_door(rig, dashboard)
    page.open(dashboard, "gw/door?tab=diagnosis").fill(seconds="1")
    page.click("Record and download")
    trace = page.downloaded("gw-door-port.trace")
    assert SGTIN in run("decode", "--driver", "r600", stdin=trace, status=0).stdout

    page.click("Run the self-test")
    page.wait_text(".answer", "No check failed")
    page.wait_text(".grid tr", "identification working", "firmware")
    page.click("Download report")
    assert json.loads(page.downloaded("gw-door-selftest.json"))["complete"]

    page.click("gw")
    page.click("Log")
    page.wait_text(".log", "connected to the broker")
    page.fill(level="From warning")
    page.wait_gone(".log", "connected to the broker")
    sim.control("unplug")
    page.wait_text(".log", "warning", sim.port)
    page.click("Download log")
    assert b"connected to the broker" in page.downloaded("gw-log.txt")
    gateway.kill()
    page.wait_text("footer", "As of", "Not current: gw is not online")
