"""Remote configuration through a real broker: patches, desired overlays, reloads and storage."""

import json
import random
import shutil
import time

import pytest

from harness import ROOT, run, wait_for
from harness.drivers import DRIVERS
from harness.remote import desire, in_force, patch, patched, power, refusal, shown, start
from harness.site import simulate


@pytest.fixture
def sim(rig):
    return rig.simulator(tags=3, rate=50)


@pytest.fixture
def gateway(rig, subscriber, sim):
    """In two groups, with one reader that is online."""
    started = rig.gateway({"gateway": {"groups": ["all", "site"]},
                           "remote": {"ports": [f"{rig.folder}/*/tty*"]},
                           "readers": {"door": sim.reader_config(settings={"power_dbm": 26})}})
    subscriber.wait_state("online", "door")
    return started


def wait_power(sim, dbm):
    def powers():
        setting = sim.settings()["power_dbm"]
        return set(setting) if isinstance(setting, list) else {setting}

    wait_for(lambda: powers() == {dbm}, lambda: f"{dbm} dBm, not {powers()}")


def test_a_patch_is_applied_shown_and_kept_and_the_file_is_not_written(subscriber, sim, gateway):
    file = gateway.config_path.read_bytes()
    revision = shown(subscriber)["revision"]
    assert patched(subscriber, power(20)) == {
        "revision": revision + 1, "changed": True,
        "changed_keys": ["readers.door.settings.power_dbm"]}
    wait_power(sim, 20)
    subscriber.wait_event("config_applied", source="patch", revision=revision + 1)
    topic = subscriber.wait_payload("rfid/gw/config", lambda it: it["revision"] == revision + 1)
    assert topic["remote_keys"] == ["readers.door.settings.power_dbm"]
    assert topic["config"]["readers"]["door"]["settings"] == {"power_dbm": 20}

    start(gateway, subscriber)
    assert shown(subscriber) == topic
    assert json.loads(run("check", "-c", gateway.config_path).stdout) == topic["config"]
    assert gateway.config_path.read_bytes() == file

    subscriber.result("config.reset")
    wait_power(sim, 26)
    assert shown(subscriber)["remote_keys"] == []


def test_a_patch_is_validated_whole(subscriber, gateway):
    before = shown(subscriber)
    code, message = refusal(subscriber, {"reports": {"gs1": True}, **power(99)})
    assert code == "invalid_argument" and "readers.door.settings.power_dbm" in message
    assert "batch_ms" in refusal(subscriber, {"reports": {"batch": 1}})[1]
    for malformed in ([], "x", {"readers": 5}, {"readers": {"new": {}}}, {"mqtt": {"url": [{}]}}):
        assert refusal(subscriber, malformed)[0] == "invalid_argument"
    assert shown(subscriber) == before
    assert "power_dbm" in subscriber.wait_event("config_rejected", source="patch")["reason"]


def test_if_revision_and_dry_run(subscriber, gateway):
    before = shown(subscriber)
    preview = patched(subscriber, power(20), dry_run=True)
    assert preview["changed"]
    assert preview["config"]["readers"]["door"]["settings"]["power_dbm"] == 20
    assert shown(subscriber) == before
    patched(subscriber, power(21), if_revision=before["revision"])
    assert refusal(subscriber, power(22), if_revision=before["revision"])[0] == "conflict"


def test_an_unchanged_configuration_does_nothing(subscriber, sim, gateway):
    subscriber.wait_tags(1)
    before, writes = shown(subscriber), sim.flash_writes()
    stored = (gateway.state_dir / "remote.json").stat().st_ino
    assert not patched(subscriber, power("26"))["changed"]
    assert not patched(subscriber, before["config"])["changed"]
    gateway.reload()
    gateway.wait_log("changes nothing")
    assert shown(subscriber) == before and sim.flash_writes() == writes
    assert (gateway.state_dir / "remote.json").stat().st_ino == stored
    assert len(subscriber.messages("rfid/gw/config")) == 1
    assert not subscriber.events("config_applied")


def test_readers_come_and_go_and_the_others_do_not_notice(rig, subscriber, sim, gateway):
    wait_for(lambda: subscriber.status("door")["inventory"] == "running")
    statuses = len(subscriber.messages("rfid/gw/door/status"))
    identifications = len(sim.requests("72"))
    shelf = rig.simulator(tags=2, seed=5, rate=50)
    patched(subscriber, {"readers": {"shelf": shelf.reader_config()}})
    subscriber.wait_epcs(shelf.epcs(), "shelf")
    patched(subscriber, power(18, "shelf"))
    patched(subscriber, {"readers": {"shelf": None}})
    wait_for(lambda: subscriber.status("shelf") == {}, "its status to be cleared")
    assert shown(subscriber)["remote_keys"] == []

    so_far = len(shelf.reads())
    patched(subscriber, {"readers": {"shelf": shelf.reader_config()}})
    for reader in ("shelf", "door"):
        numbers = [tag["seq"] for tag in subscriber.wait_tags(so_far + 5, reader)]
        assert numbers == list(range(1, len(numbers) + 1))
    assert len(subscriber.messages("rfid/gw/door/status")) == statuses
    assert len(sim.requests("72")) == identifications > 0
    assert len(subscriber.messages("rfid/gw/status")) == 1


def test_many_readers_are_moved_and_removed_in_one_patch(rig, subscriber):
    sim = rig.simulator(ports=12, tags=1, rate=5)
    readers = {f"r{index}": sim.reader_config(port=sim.ports[index]) for index in range(8)}
    rig.gateway({"remote": {"ports": sim.ports}, "readers": readers})
    for name in readers:
        subscriber.wait_state("online", name)
    moved = {f"r{index}": {"port": sim.ports[index + 8]} for index in range(4)}
    patched(subscriber, {"readers": {**dict.fromkeys(readers), **moved}})
    for index in range(4):
        subscriber.wait_epcs(sim.epcs(reader=index + 8), f"r{index}")
        wait_for(lambda: subscriber.status(f"r{index + 4}") == {}, "its status to be cleared")


def test_a_reader_that_was_removed_while_stopped_loses_its_status(subscriber, gateway):
    gateway.configure({"readers": {"door": None}})
    start(gateway, subscriber)
    wait_for(lambda: subscriber.status("door") == {}, "its status to be cleared")


def test_a_reader_that_is_removed_and_added_again_starts_afresh(subscriber, sim, gateway):
    patched(subscriber, {"readers": {"door": None}})
    patched(subscriber, {"readers": {"door": sim.reader_config()}})
    assert not in_force(subscriber)["readers"]["door"].get("settings")


def test_report_settings_change_live(subscriber, gateway):
    patched(subscriber, {"readers": {"door": {"reports": {"gs1": True}}}, "presence": {}})
    wait_for(lambda: any("gs1" in tag for tag in subscriber.tags()), "a report with gs1")
    subscriber.wait_event("arrived", leaf="presence")


def test_layers_are_merged_in_order_even_when_set_while_offline(subscriber, gateway):
    patched(subscriber, {"reports": {"window_ms": 4}})
    gateway.stop()
    desire(subscriber, 3, {"reports": {"window_ms": 3, "batch_ms": 3}})
    desire(subscriber, "b", {"reports": {"batch_ms": 2, "max_tracked_tags": 2}}, "@site")
    desire(subscriber, 1, {"reports": {"max_tracked_tags": 1, "gs1": True}}, "@all")
    desire(subscriber, 1, {"reports": {"mode": "none"}}, "@other")
    start(gateway, subscriber)
    for origin in ({"group": "all"}, {"group": "site"}, {"source": "desired"}):
        subscriber.wait_event("config_applied", **origin)
    now = shown(subscriber)
    assert now["config"]["reports"].items() >= {
        "gs1": True, "max_tracked_tags": 2, "batch_ms": 3, "window_ms": 4, "mode": "every"}.items()
    assert (now["desired_revision"], now["group_revisions"]) == (3, {"all": 1, "site": "b"})

    subscriber.result("config.reset")
    assert in_force(subscriber)["reports"]["window_ms"] == 3
    desire(subscriber, 4, {"reports": {"window_ms": 5}})
    subscriber.wait_event("config_applied", source="desired", desired_revision=4)
    assert in_force(subscriber)["reports"]["batch_ms"] == 2


def test_each_revision_is_tried_once(subscriber, sim, gateway):
    desire(subscriber, 1, power(20))
    subscriber.wait_event("config_applied", desired_revision=1)
    desire(subscriber, 2, power(99))
    subscriber.wait_event("config_rejected", desired_revision=2, code="invalid_argument")
    start(gateway, subscriber).wait_log("tried already")
    desire(subscriber, 1, power(21))
    wait_for(lambda: gateway.log().count("tried already") == 2)
    assert shown(subscriber)["desired_revision"] == 1
    wait_power(sim, 20)
    desire(subscriber, 3, {})
    subscriber.wait_event("config_applied", desired_revision=3)
    wait_power(sim, 26)
    assert len({(event["stream"], event["seq"])
                for event in subscriber.events("config_rejected")}) == 1


def test_a_malformed_desired_message_is_rejected_with_its_cause(subscriber, gateway):
    before = shown(subscriber)
    cases = [("{", "not closed"), ('{"config":{}}', "revision"), ("[1]", "revision"),
             ('{"revision":1,"confg":{}}', '"config"'), ('{"revision":2,"config":5}', "object"),
             ('{"revision":3,"config":{}}' + " " * 300000, "256 KiB")]
    for count, (payload, words) in enumerate(cases):
        subscriber.publish("rfid/gw/desired", payload, retain=True)
        event = wait_for(lambda: subscriber.events("config_rejected")[count:])[0]
        assert words in event["reason"]
    subscriber.publish("rfid/gw/desired", "", retain=True)
    gateway.wait_log("was cleared")
    assert shown(subscriber) == before


def test_a_group_command_reaches_every_member(rig, subscriber):
    for name, group in (("a", "site"), ("b", "site"), ("c", "other")):
        rig.gateway({"gateway": {"id": name, "groups": [group]}})
        subscriber.wait_state(gateway=name)
    subscriber.publish("rfid/@site/cmd", {"id": "1", "op": "config.patch",
                                          "args": {"patch": {"reports": {"gs1": True}}}})
    for name in "ab":
        assert subscriber.wait_payload(f"rfid/{name}/reply")["result"]["changed"]
    assert not subscriber.result("config.get", gateway="c")["config"]["reports"]["gs1"]


def test_a_group_that_is_left_is_unsubscribed_at_the_broker(rig):
    broker = rig.broker("log_type all")
    subscriber = rig.subscriber()
    gateway = start(rig.gateway({"gateway": {"groups": ["site"]}}, start=False), subscriber)
    gateway.reload({"gateway": {"groups": []}})
    for leaf in ("cmd", "desired"):
        broker.wait_log(f"gw rfid/@site/{leaf}")
    assert subscriber.command("gateway.info")["ok"] and gateway.log().count("connected to") == 1


def test_sighup_applies_the_file_with_local_rights(subscriber, sim, gateway):
    patched(subscriber, {"reports": {"gs1": True}})
    desire(subscriber, 1, {"reports": {"batch_ms": 7}}, "@site")
    desire(subscriber, 1, {"reports": {"window_ms": 8}}, "@new")
    subscriber.wait_event("config_applied", group="site")
    gateway.reload({**power(19), "commands": {"deny": ["reader.info"]}, "outbox": {"max_mb": 9},
                    "gateway": {"groups": ["new"], "health_s": 1}})
    subscriber.wait_event("config_applied", group="new")
    wait_power(sim, 19)
    assert subscriber.command("reader.info", reader="door")["error"]["code"] == "forbidden"
    subscriber.wait_payload("rfid/gw/health", lambda it: it["outbox"]["max_bytes"] < 10 << 20)
    assert in_force(subscriber)["reports"].items() >= {
        "gs1": True, "batch_ms": 50, "window_ms": 8}.items()
    for group in ("site", "new"):
        subscriber.publish(f"rfid/@{group}/cmd", {"id": group, "op": "gateway.info"})
    subscriber.wait_payload("rfid/gw/reply", lambda reply: reply["id"] == "new")
    assert "site" not in [reply["id"] for reply in subscriber.payloads("rfid/gw/reply")]


@pytest.mark.parametrize("change, words", [
    ({"reports": {"mode": "all"}}, "config.json:"), ({"gateway": {"id": "other"}}, "restart")])
def test_sighup_with_a_file_that_cannot_be_applied_changes_nothing(subscriber, gateway, change,
                                                                   words):
    before = shown(subscriber)
    gateway.reload(change)
    assert words in subscriber.wait_event("config_rejected", source="file")["reason"]
    assert shown(subscriber) == before


def test_a_setting_that_the_reader_refuses_is_rolled_back(rig, subscriber):
    sim = rig.simulator(rate=20)
    # With no driver named, only the reader that was detected can tell what it lacks.
    gateway = rig.gateway({"readers": {"door": {"port": sim.port, "settings": {"power_dbm": 26}}}})
    subscriber.wait_state("online", "door")
    before = shown(subscriber)
    change = {"reports": {"gs1": True},
              "readers": {"door": {"settings": {"power_dbm": 20, "antennas": [16]}}}}
    assert "antennas" in refusal(subscriber, change)[1]
    subscriber.wait_event("config_rejected", source="patch", rolled_back=True)
    desire(subscriber, 1, change)
    subscriber.wait_event("config_rejected", desired_revision=1, rolled_back=True)
    wait_power(sim, 26)
    subscriber.clear()
    assert "gs1" not in subscriber.wait_tags(5)[-1]
    start(gateway, subscriber).wait_log("tried already")
    assert shown(subscriber) == before


# A QR4431 stores no power: it is given one with each inventory.
@pytest.mark.parametrize("driver", [each for each in DRIVERS if each.name != "qr4431"], ids=str)
def test_a_rollback_restores_settings_that_the_configuration_does_not_name(rig, subscriber, driver):
    sim, unused = simulate(rig, driver), simulate(rig, driver)
    rig.gateway({"remote": {"ports": [unused.port]},
                 "readers": {"door": sim.reader_config(), "gate": {"port": rig.simulator().port}}})
    for reader in ("door", "gate"):
        subscriber.wait_state("online", reader)
    before = subscriber.result("settings.get", reader="door")
    untouched = unused.settings()["power_dbm"]
    settings = driver.settings
    change = {"readers": {"door": {"settings": settings},
                          "new": unused.reader_config(settings=settings),
                          "gate": {"settings": {"antennas": [16]}}}}
    assert "rolled back: readers.gate.settings" in refusal(subscriber, change)[1]
    assert subscriber.result("settings.get", reader="door").items() >= before.items()
    assert unused.settings()["power_dbm"] == untouched

    patched(subscriber, power(18))
    refusal(subscriber, {"readers": {"gate": change["readers"]["gate"]}})
    assert subscriber.result("settings.get", reader="door")["power_dbm"] == 18


@pytest.mark.parametrize("is_new", [False, True], ids=["kept", "new"])
def test_a_rollback_is_reported_only_once_a_slow_reader_has_its_settings_back(rig, subscriber,
                                                                              is_new):
    slow = rig.simulator("rf1y")
    readers = {"gate": {"port": rig.simulator().port}}
    if not is_new:
        readers["slow"] = slow.reader_config()
    rig.gateway({"remote": {"ports": [f"{rig.folder}/*/tty*"]}, "readers": readers})
    for reader in readers:
        subscriber.wait_state("online", reader)
    settings = {"region": "etsi", "session": 1, "power_dbm": 17}
    before = slow.settings()
    assert not before.items() >= settings.items()
    # Putting three settings back then takes longer than a reader is given to stop.
    slow.fault(late_ms=150)
    refusal(subscriber, {"readers": {"slow": slow.reader_config(settings=settings),
                                     "gate": {"settings": {"antennas": [16]}}}})
    assert slow.settings() == before


def test_one_lost_reply_does_not_undo_a_setting(subscriber, sim, gateway):
    sim.fault(lose_reply="77")
    patched(subscriber, power(20))
    wait_power(sim, 20)


def test_a_reader_in_trouble_does_not_undo_a_change_that_is_not_its_own(rig, subscriber):
    rig.gateway({"readers": {"door": {"port": rig.simulator(rate=20).port,
                                      "settings": {"antennas": [8]}, "driver": "r600"}}})
    subscriber.wait_payload("rfid/gw/door/status", lambda status: "error" in status)
    assert patched(subscriber, {"reports": {"batch_ms": 70}})["changed"]


def test_a_new_reader_that_refuses_its_settings_is_taken_out_again(rig, subscriber, gateway):
    shelf = {"port": rig.simulator().port, "settings": {"antennas": [16]}}
    assert "antennas" in refusal(subscriber, {"readers": {"shelf": shelf}})[1]
    assert list(in_force(subscriber)["readers"]) == ["door"]
    wait_for(lambda: subscriber.status("shelf") == {}, "its status to be cleared")
    assert patched(subscriber, {"readers": {"shelf": {**shelf, "port": f"{rig.folder}/no/tty"}}})


def test_an_overlay_that_no_longer_fits_is_set_aside(subscriber, gateway):
    desire(subscriber, 1, {"reports": {"gs1": True}})
    subscriber.wait_event("config_applied")
    patched(subscriber, power(20))
    gateway.configure({"readers": {"door": None}})
    start(gateway, subscriber)
    event = subscriber.wait_event("config_rejected", source="patch", set_aside=True)
    assert "readers.door.port" in event["reason"]
    assert shown(subscriber)["remote_keys"] == ["reports.gs1"]
    kept = json.loads((gateway.state_dir / "set-aside-patch.json").read_text())
    assert kept["config"] == power(20)


@pytest.mark.parametrize("content", ['{"format":1,"revis', '{"format":2}', '{"format":1}', ""])
def test_an_unusable_store_is_set_aside(rig, subscriber, content):
    gateway = rig.gateway({}, start=False)
    gateway.state_dir.mkdir()
    (gateway.state_dir / "remote.json").write_text(content)
    start(gateway, subscriber)
    subscriber.wait_event("config_rejected", source="stored", set_aside=True)
    assert (gateway.state_dir / "remote.json.set-aside").read_text() == content
    assert patched(subscriber, {"reports": {"gs1": True}})["changed"]


def test_a_store_of_format_1_is_read(rig, subscriber):
    gateway = rig.gateway({"gateway": {"groups": ["site"]}, "remote": {"broker": True}},
                          start=False)
    gateway.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/remote-format-1.json", gateway.state_dir / "remote.json")
    desire(subscriber, 4, {})
    start(gateway, subscriber).wait_log("tried already")
    now = shown(subscriber)
    assert (now["revision"], now["desired_revision"]) == (8, 3)
    assert now["config"]["reports"].items() >= {
        "gs1": True, "batch_ms": 20, "window_ms": 3000}.items()
    assert "password" not in now["config"]["mqtt"]
    assert "restarted" in subscriber.wait_event("config_rejected", desired_revision=4)["reason"]


def test_a_full_disk_refuses_the_patch_and_keeps_the_earlier_ones(subscriber, sim, gateway):
    patched(subscriber, power(20))
    before = shown(subscriber)
    (gateway.state_dir / "remote.json.new").symlink_to("/dev/full")
    assert "No space left" in refusal(subscriber, power(21))[1]
    wait_power(sim, 20)
    start(gateway, subscriber)
    assert shown(subscriber) == before


def test_sigkill_during_patches_leaves_one_whole_and_none_that_was_confirmed_undone(subscriber,
                                                                                    gateway):
    moments = random.Random(7)
    for batch in range(1, 9):
        numbers = range(batch * 100, batch * 100 + 20)
        for number in numbers:
            change = {"reports": {"window_ms": number, "max_tracked_tags": number},
                      **power(20 + number % 2)}
            subscriber.client.publish("rfid/gw/cmd", json.dumps(
                {"id": str(number), "op": "config.patch", "args": {"patch": change}}))
        subscriber.wait_payload("rfid/gw/reply", lambda reply: reply["id"] == str(numbers[0]))
        time.sleep(moments.uniform(0, 0.05))
        gateway.kill()
        start(gateway, subscriber)
        config = in_force(subscriber)
        kept = config["reports"]["window_ms"]
        confirmed = max(int(reply["id"]) for reply in subscriber.payloads("rfid/gw/reply")
                        if reply["op"] == "config.patch" and reply["ok"])
        assert kept >= confirmed >= numbers[0]
        assert config["reports"]["max_tracked_tags"] == kept
        assert config["readers"]["door"]["settings"]["power_dbm"] == 20 + kept % 2
    assert not any(event.get("set_aside") for event in subscriber.events("config_rejected"))
    assert patch(subscriber, power(25))["ok"]


def ports_patch(sim, count):
    return {"readers": {f"r{index}": sim.reader_config(port=port)
                        for index, port in enumerate(sim.ports[:count])}}


def test_more_readers_than_open_files_allow_are_rolled_back(rig, subscriber):
    sim = rig.simulator(ports=40, rate=5)
    rig.gateway({"remote": {"ports": sim.ports}}, wrapper=["prlimit", "--nofile=64"])
    subscriber.wait_state()
    code, message = refusal(subscriber, ports_patch(sim, 40))
    assert code == "invalid_argument" and "rolled back" in message and "limit is 64" in message
    assert in_force(subscriber)["readers"] == {}
    patched(subscriber, ports_patch(sim, 18))
    for index in range(18):
        subscriber.wait_state("online", f"r{index}")
    tag = {"epc": min(sim.epcs()), "bank": "user", "word": 0, "data": "1234"}
    assert subscriber.command("tag.write", tag, "r0")["ok"]


def test_a_low_soft_limit_on_open_files_is_raised(rig, subscriber):
    sim = rig.simulator(ports=40, rate=5)
    rig.gateway({"remote": {"ports": sim.ports}}, wrapper=["prlimit", "--nofile=64:1024"])
    subscriber.wait_state()
    patched(subscriber, ports_patch(sim, 40))
    subscriber.wait_state("online", "r39")
