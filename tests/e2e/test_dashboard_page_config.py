"""A gateway's configuration in a browser: its forms, its JSON, and following other changes."""

import json
import signal

import pytest

from harness import wait_for
from harness.dashboard import MARKUP, SGTIN, health, in_both_browsers, start_door, wait_subscribed
from harness.remote import desire, in_force, patched, power, shown

pytestmark = pytest.mark.xdist_group("configuration page")

PAGE = "gw?tab=configuration"
POWER = "readers.door.settings.power_dbm"


def apply(page):
    page.click("Review changes")
    page.click("Apply")
    page.wait_text(".answer", "Applied as revision")
    page.wait_value("patch", "")


def marks(page, key):
    return page.texts(f'.field:has([name="{key}"]) .badge')


def wait_marks(page, key, *words):
    wait_for(lambda: marks(page, key) == list(words), lambda: f"{words}: {marks(page, key)}")


def test_a_patch_is_previewed_and_applied(rig, dashboard, page):
    start_door(rig, dashboard)
    page.open(dashboard, "gw")
    page.click("Configuration")
    page.fill(patch='{"commands": {"allow": ["kill"]}}')
    page.click("Review changes")
    page.wait_text(".answer", "forbidden")
    page.fill(patch='{"reports": {"mode": "unique"}}')
    page.click("Review changes")
    page.wait_text("dialog tr", "reports.mode every unique")
    page.click("Apply")
    page.wait_text(".config", '"mode": "unique"')
    page.click("Overview")
    page.wait_text(".events tr", "config_applied")


@in_both_browsers
def test_a_site_is_set_up_with_forms_alone(rig, subscriber, dashboard, page):
    sim = rig.simulator(tags=[SGTIN], rate=20)
    rig.gateway({"remote": {"ports": [sim.port]}})
    dashboard.wait_gateway()
    page.open(dashboard, PAGE).click("Find a reader…")
    page.fill(port="/dev/null")
    page.click("Detect")
    page.wait_text("dialog .answer", "forbidden", "remote.ports")
    page.fill(port=sim.port)
    page.click("Detect")
    page.wait_text("dialog", "Found", "r600")
    page.fill(name="door")
    page.click("Add to the change")

    page.unfold("readers.door.settings")
    page.fill({"readers.door.settings.antennas": "1, 2, 3, 4"})
    page.unfold("readers.door.inventory.trigger")
    page.fill({"readers.door.inventory.trigger.pin": "1"})
    page.unfold("readers.door.pass.sides")
    page.fill({"readers.door.pass.sides.outside": "1 2", "readers.door.pass.sides.inside": "3 4"})
    page.unfold("reports.filter")
    page.fill({"reports.format": "epcis", "reports.filter.include": "3074*"})
    page.unfold("presence.zones")
    page.type("[aria-label='Name of a new zone']", "yard\n")
    for antenna in (2, 3, 1, 3):
        page.click_on(f"[aria-label='door:{antenna} in yard']")
    page.unfold("lists")
    page.type("[aria-label='Name of a new list']", "staff\n")
    page.unfold("rules")
    page.type("[aria-label='Name of a new rule']", "open\n")
    page.unfold("rules.open.pulse")
    page.fill({"rules.open.when": "read", "rules.open.in_list": "staff",
               "rules.open.pulse.pin": "3", "rules.open.pulse.duration_ms": "1500"})
    assert json.loads(page.value("patch")) == {
        "readers": {"door": {"driver": "r600", "port": sim.port, "baud": 115200, "address": 1,
                             "settings": {"antennas": [1, 2, 3, 4]},
                             "inventory": {"trigger": {"pin": 1}},
                             "pass": {"sides": {"outside": [1, 2], "inside": [3, 4]}}}},
        "reports": {"format": "epcis", "filter": {"include": ["3074*"]}},
        "presence": {"zones": {"yard": ["door:1", "door:2"]}},
        "lists": {"staff": {}},
        "rules": {"open": {"when": "read", "in_list": "staff",
                           "pulse": {"pin": 3, "duration_ms": 1500}}}}
    apply(page)
    dashboard.wait_reader()
    config = in_force(subscriber)
    assert config["presence"]["zones"] == {"yard": ["door:1", "door:2"]}
    assert config["readers"]["door"]["inventory"]["trigger"]["pin"] == 1

    for key in ("readers.door", "presence", "rules.open"):
        page.click(f"Remove {key}")
    apply(page)
    dashboard.wait_gateway(lambda gateway: not gateway["readers"])
    config = in_force(subscriber)
    assert not any(config.get(key) for key in ("readers", "presence", "rules"))


def test_a_listed_port_is_taken_by_its_lasting_name(rig, subscriber, dashboard, page):
    """A pty is not among the serial ports, so the test stands in for the gateway."""
    by_id = "/dev/serial/by-id/usb-1a86_USB_Serial-if00-port0"

    def answer(op, result):
        request = subscriber.wait_payload("rfid/gw/cmd", lambda each: each["op"] == op)
        subscriber.publish("rfid/gw/reply", {"id": request["id"], "ok": True, "result": result})
        return request["args"]

    wait_subscribed(subscriber, dashboard)
    subscriber.publish("rfid/gw/health", health("gw", {}))
    page.open(dashboard, PAGE)
    answer("config.schema", dashboard.request("/api/schema").json["result"])
    answer("config.get", {"revision": 1, "config": {"readers": {"door": {"port": "/dev/ttyUSB0"}}}})
    page.click("Find a reader…")
    answer("ports.list", {"ports": [
        {"port": "/dev/ttyUSB0", "links": []},
        {"port": "/dev/ttyUSB1", "description": "USB Serial", "links": [by_id]}]})
    page.wait_text("dialog select", "/dev/ttyUSB0 · used by door")
    page.fill(listed_port="/dev/ttyUSB1 · USB Serial")
    page.click("Detect")
    assert answer("ports.detect", {"readers": {"reader1": {"port": by_id}}}) == {"port": by_id}
    page.wait_text("dialog", "Found", by_id)


def test_every_key_of_the_schema_has_a_field(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, lists={"x": {}}, rules={"x": {"when": "read"}},
               presence={"zones": {"x": ["door"]}, "epcis": {"x": {}}},
               reader={"outputs": {"3": "tag"}})
    names = {"readers": "door", "outputs": "3"}

    def keys(param, path):
        if "fields" in param:
            return [key for row in param["fields"] for key in keys(row, [*path, row["name"]])]
        if param["type"] == "map":
            return keys(param["item"], [*path, names.get(param["name"], "x")])
        return [".".join(path)]

    schema = dashboard.request("/api/schema").json["result"]["keys"]
    page.open(dashboard, PAGE).wait_text(".block", "Readers")
    wanted = set(keys({"fields": schema}, [])) - {"presence.zones.x"} | {"patch"}
    assert len(wanted) > 130
    wait_for(lambda: wanted == set(page.driver.execute_script(
        "document.querySelectorAll('details').forEach((block) => (block.open = true));"
        "return [...document.querySelectorAll('.editor [name]')]"
        ".filter((one) => one.checkVisibility()).map((one) => one.name)")), "every field")
    assert page.value("patch") == ""


def test_each_value_says_where_it_comes_from(rig, subscriber, dashboard, page):
    desire(subscriber, 1, {"readers": {"*": {"settings": {"power_dbm": 24, "session": 0}}},
                           "reports": {"gs1": True}}, "@warehouse")
    desire(subscriber, 1, {"reports": {"window_ms": 7000}})
    start_door(rig, dashboard, gateway={"groups": ["warehouse"]}, reports={"mode": "unique"})
    wait_for(lambda: [one["state"] for one in shown(subscriber)["overlays"]] == ["applied"] * 2)
    patched(subscriber, power(20))
    page.open(dashboard, PAGE)
    for block in ("readers.door.settings", "reports", "gateway", "mqtt"):
        page.unfold(block)
    wait_marks(page, POWER, "patch")
    wait_marks(page, "readers.door.settings.session", "group @warehouse")
    wait_marks(page, "reports.window_ms", "own overlay")
    wait_marks(page, "reports.mode", "file")
    wait_marks(page, "reports.format", "default")
    for local in ("gateway.groups", "mqtt.url"):
        wait_marks(page, local, "local only", "file")
        assert page.texts(f'[name="{local}"]:disabled')

    page.click("Delete patches")
    page.wait_text("dialog", f"This deletes the patches to {POWER}", f"{POWER} 20 24")
    page.click("Apply")
    wait_marks(page, POWER, "group @warehouse")
    assert page.value(POWER) == "24"


def test_a_reset_among_the_operations_says_what_it_deletes(rig, subscriber, dashboard, page):
    start_door(rig, dashboard)
    patched(subscriber, {"lists": {"vip": {"tags": [{"epc": SGTIN, "name": MARKUP}]}}})
    page.open(dashboard, "gw?tab=operations").fill(operation="config.patch", patch='{"a": 1,\n"b"')
    page.wait_text(".remark", "Line 2")
    page.fill(operation="config.reset")
    page.click("Run config.reset")
    page.wait_text("dialog", "This deletes the patches to lists.vip.tags", MARKUP)
    page.click("Cancel")
    assert "vip" in in_force(subscriber)["lists"]


@in_both_browsers
def test_json_is_read_as_the_file_is_and_errors_have_their_line(rig, subscriber, dashboard, page):
    start_door(rig, dashboard)
    page.open(dashboard, PAGE).fill(patch='{\n"reports": {\n"mode": "unique"\n}')
    page.wait_text(".remark", "Line ", "'{' of line 1 is not closed")
    page.wait_text(".editor fieldset:disabled", "Readers")
    page.fill(patch='{\n"reports": {\n"gs1": true,\n"mod": "unique"}}')
    page.click("Review changes")
    page.wait_text(".answer", "Line 4: reports.mod: unknown key", '"mode"')
    page.fill(patch='// quieter\n{"reports": {"mode": "UNIQUE", /* ms */ "window_ms": "900",},}')
    page.unfold("reports")
    page.wait_value("reports.window_ms", "900")
    apply(page)
    assert in_force(subscriber)["reports"]["window_ms"] == 900


def test_a_draft_outlasts_tabs_and_others_changes(rig, subscriber, dashboard, page):
    _, gateway = start_door(rig, dashboard)
    typed = '{"reports": {"mode": "unique"}} // mine'
    page.open(dashboard, PAGE).fill(patch=typed)
    page.click("Overview")
    page.click("door")
    page.click("gw")
    page.click("Configuration")
    page.wait_value("patch", typed)

    revision = patched(subscriber, power(21))["revision"]
    page.wait_text("h2", f"In force: revision {revision}")
    page.wait_text(".config", '"power_dbm": 21')
    gateway.stop()
    page.wait_text("h2", f"Last known: revision {revision}")
    gateway.configure({"reports": {"gs1": True}})
    gateway.start()
    page.wait_text("section:has(h2):has(.config)", "In force", '"gs1": true')

    page.click("Review changes")
    page.wait_text("dialog tr", "reports.mode every unique")
    patched(subscriber, power(22))
    page.click("Apply")
    page.wait_text(".answer", "conflict")
    assert page.value("patch") == typed
    apply(page)
    assert in_force(subscriber)["reports"]["mode"] == "unique"


def test_a_wrong_field_or_a_rollback_keeps_the_draft(rig, subscriber, dashboard, page):
    start_door(rig, dashboard)
    secret = "readers.door.inventory.read.password"
    page.open(dashboard, PAGE).unfold("readers.door.settings")
    page.fill({POWER: "41"})
    page.click_on('[data-key="readers.door"] > summary > b')
    page.click("Review changes")
    page.wait_text(".remark", "This takes: 0 to 40 dBm")
    page.fill({POWER: "20", "readers.door.settings.antennas": "7"})
    page.click("Review changes")
    page.click("Apply")
    page.wait_text(".answer.bad", "rolled back")
    assert page.value(POWER) == "20" and "settings" not in in_force(subscriber)["readers"]["door"]
    page.click("Discard")
    page.wait_value(POWER, "")

    page.unfold("readers.door.inventory.read")
    page.fill({secret: "11223344", "readers.door.inventory.read.words": "2"})
    page.click("Review changes")
    assert "********" in page.value("patch") and "11223344" not in page.value("patch")
    wait_for(lambda: [request for request in subscriber.payloads("rfid/gw/cmd")
                      if "11223344" in json.dumps(request)], "the password to be sent")


def test_nothing_that_was_typed_is_lost_or_altered(rig, subscriber, dashboard, page):
    _, gateway = start_door(rig, dashboard, remote={"broker": True},
                            reader={"settings": {"power_dbm": 20}})
    session = "readers.door.settings.session"
    page.open(dashboard, PAGE).unfold("readers.door.settings")
    page.fill({POWER: "99"})
    assert page.value("patch") == ""
    page.click("Fleet")
    page.click("gw")
    page.click("Configuration")
    page.wait_value(POWER, "99")
    page.wait_text(".remark", "This takes")

    page.fill({POWER: "25"})
    page.click("Remove readers.door")
    page.click("Keep readers.door")
    page.wait_value(POWER, "25")
    page.click("Set for every reader")
    page.unfold("readers.*.settings")
    page.fill({"readers.*.settings.session": "1"})
    page.wait_value(session, "1")
    page.fill({session: ""})
    assert json.loads(page.value("patch"))["readers"]["door"] == {
        "settings": {"power_dbm": 25, "session": None}}

    page.click("Review changes")
    page.wait_text("dialog tr", f"{POWER} 20 25")
    gateway.signal(signal.SIGSTOP)
    try:
        page.click("Apply")
        page.wait_text(".empty", "Trying the change")
        assert page.texts(f'[name="{POWER}"]:disabled') and page.texts("[name=patch]:read-only")
    finally:
        gateway.signal(signal.SIGCONT)
    page.wait_text(".answer", "Applied")

    page.unfold("mqtt")
    page.fill({"mqtt.username": "me", "mqtt.password": " pass word "})
    page.click("Review changes")
    subscriber.wait_payload("rfid/gw/cmd", lambda request: '" pass word "' in json.dumps(request))
    page.click("Cancel")
    dashboard.stop()
    page.fill(patch='{"reports": {"gs1": true}}')
    dashboard.start()
    page.unfold("reports")
    page.wait_value("reports.gs1", "true")


def test_a_json_field_replaces_its_whole_object(rig, subscriber, dashboard, page):
    start_door(rig, dashboard, "d840", reader={"options": {"tid_words": 4, "scan_time_ms": 400}})
    page.open(dashboard, PAGE).unfold("readers.door")
    page.fill({"readers.door.options": "{\"scan_time_ms\": 500,}"})
    wait_for(lambda: '"scan_time_ms": 500' in page.value("patch"), "the field to be read")
    apply(page)
    options = in_force(subscriber)["readers"]["door"]["options"]
    assert (options["scan_time_ms"], options.get("tid_words", 6)) == (500, 6)


def test_a_change_of_broker_is_on_trial_until_its_event(rig, dashboard, page):
    start_door(rig, dashboard, remote={"broker": True, "trial_s": 2})
    page.open(dashboard, PAGE).unfold("mqtt")
    page.fill({"mqtt.url": f"mqtt://127.0.0.1:{rig.broker(start=False).port}"})
    page.click("Review changes")
    page.click("Apply")
    page.wait_text(".answer.bad", "Not applied", "rolled back")
    page.click("Discard")
    page.fill({"mqtt.keepalive_s": "45"})
    apply(page)


def test_among_many_readers_a_zone_shows_its_own_and_those_searched_for(rig, dashboard, page):
    rig.gateway({"readers": {f"r{index}": {"port": f"/none/{index}"} for index in range(20)},
                 "presence": {"zones": {"yard": ["r3:32"]}}})
    dashboard.wait_gateway()
    page.open(dashboard, PAGE).wait_text(".block", "Readers")
    page.unfold("presence.zones")
    page.wait_text(".zone .antennas", "r3", "32")
    assert page.texts(".zone .antennas > span") == ["r3"]
    page.type("[aria-label='Find a reader for yard']", "r19")
    page.click_on("[aria-label='r19:2 in yard']")
    assert json.loads(page.value("patch")) == {"presence": {"zones": {"yard": ["r3:32", "r19:2"]}}}
