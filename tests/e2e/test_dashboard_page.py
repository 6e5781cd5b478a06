"""The dashboard's page in headless Chromium, with real gateways and simulated readers."""

import csv

import pytest

from harness import wait_for
from harness.dashboard import health, publish_all, start_dashboard, wait_subscribed

pytest.importorskip("selenium.webdriver.chromium", reason="Selenium 4 is missing")

from selenium.webdriver.common.keys import Keys  # noqa: E402

from harness.browser import Browser, find_programs  # noqa: E402

pytestmark = [pytest.mark.skipif(not find_programs(), reason="chromium or chromedriver is missing"),
              pytest.mark.xdist_group("browser")]  # so that one Chromium serves them all

SGTIN = "3074257BF7194E4000001A85"
OTHER = "111122223333444455556666"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    started = Browser(tmp_path_factory.mktemp("downloads"))
    yield started
    started.stop()


@pytest.fixture
def page(chromium):
    yield chromium
    chromium.driver.get("about:blank")
    assert chromium.errors() == []


@pytest.fixture
def dashboard(rig):
    return start_dashboard(rig)


def start_door(rig, dashboard, **config):
    sim = rig.simulator(tags=[SGTIN, OTHER], rate=40)
    gateway = rig.gateway({"readers": {"door": sim.reader_config()}, **config})
    dashboard.wait_reader()
    return sim, gateway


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
    page.click("Clear")
    page.click("Start reading")
    page.wait_text(".title", "Reading")
    page.wait_text(".tags tr", OTHER)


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
    page.click("Save in the configuration, so that it outlasts a restart")
    page.click("Apply")
    page.wait_text(".answer", "Saved")
    page.click("gw")
    page.click("Configuration")
    page.wait_text("p", "Set remotely: readers.door.settings.power_dbm")
    page.wait_text(".config", '"power_dbm": 21')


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
    page.click("Save in the configuration, so that it outlasts a restart")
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


def test_everything_that_can_go_offline_is_seen_to(rig, broker, dashboard, page):
    page.open(dashboard)
    page.wait_text(".empty", "No gateways yet")
    sim, gateway = start_door(rig, dashboard)
    page.wait_text("tr.reader", "door", "Reading")
    sim.control("unplug")
    page.wait_text("tr.reader", "door", "Offline", sim.port)
    gateway.kill()
    page.wait_text("tr.gateway", "gw", "Offline")
    page.wait_text("tr.reader", "door", "Unknown")
    broker.stop()
    page.wait_text("#banner", "cannot reach its broker")
    dashboard.stop()
    page.wait_text("#banner", "does not answer")
    broker.start()
    dashboard.start()
    page.wait_text("#connection", "Live")
    page.wait_text(".empty", "No gateways yet")


def test_a_hostile_firmware_string_is_shown_as_text(rig, dashboard, page):
    sim = rig.simulator("rf1y", firmware=MARKUP, rate=20)
    rig.gateway({"readers": {"door": sim.reader_config()}})
    page.open(dashboard)
    page.wait_text("tr.reader", MARKUP)
    page.click("door")
    page.wait_text(".title", MARKUP)
    page.click("Operations")
    page.click("Run reader.info")
    page.wait_text(".answer", MARKUP)
    assert not page.driver.find_elements("css selector", "main img")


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
    path = page.folder / "gw-door-tags.csv"
    wait_for(lambda: path.exists() and path.stat().st_size, "the download")
    with open(path, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["epc"] for row in rows} == {f"'{text}" for text in hostile} | set(harmless)
    assert {(row["rssi_dbm"], row["count"]) for row in rows} == {("-50", "2")}
    assert not page.driver.find_elements("css selector", "main img")


def test_1000_gateways_are_searched_by_keyboard(rig, dashboard, page):
    publisher = rig.subscriber(topics="none")
    wait_subscribed(publisher, dashboard)
    publish_all(publisher, [
        (f"rfid/store-{n}/health", health(f"store-{n}", {"door": {
            "state": "offline" if n == 777 else "online"}})) for n in range(1000)])
    page.open(dashboard)
    page.wait_text(".figure", "Readers online 999 / 1,000")
    assert page.texts("tr.gateway a")[:3] == ["store-777", "store-0", "store-1"]
    page.click("Next")
    page.wait_text("footer", "26–50 of 1,000")
    page.press("/", "store-512")
    wait_for(lambda: page.texts("tr.gateway a") == ["store-512"], "the one match")
    page.press(Keys.TAB, Keys.TAB, Keys.TAB, Keys.ENTER)
    page.wait_text("h1", "store-512")


def test_signing_in_to_a_read_only_dashboard(rig, page):
    dashboard = start_dashboard(rig, "--read-only")
    start_door(rig, dashboard)
    page.driver.get(f"{dashboard.url}/#/gw/door")
    page.type("input", "not-the-token\n")
    page.wait_text(".notice", "not accepted")
    page.type("input", f"{dashboard.token}\n")
    page.wait_text(".tags tr", SGTIN)
    page.wait_text(".bar", "Read-only")
    assert not {"Write", "Stop reading"} & set(page.texts("button"))
    page.click("Settings")
    page.wait_text("fieldset:disabled", "Power")
    page.click("Sign out")
    page.driver.refresh()
    page.wait_text("h1", "Sign in")
