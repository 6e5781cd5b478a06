"""Lists from the configuration, from files and from commands, as the running gateway has them."""

import json
import os
import random
import shutil
import time

import pytest

from harness import ROOT, run, wait_for
from harness.door import door
from harness.power_cut import PowerCutDisk
from harness.remote import patched, refusal, start

A, B, C, D = (f"3074257BF7194E4000001A8{digit}" for digit in "5678")
URI = "urn:epc:id:sgtin:0614141.812345.6789"
TID = "E2801160200074CF085A0909"


class Box:
    """A gateway with no reader. `files` are written beside its configuration."""

    def __init__(self, rig, lists=None, files=None, **config):
        self.subscriber = rig.subscriber()
        self.gateway = rig.gateway({"lists": lists or {"order": {}}, **config}, start=False)
        for name, text in (files or {}).items():
            (self.gateway.folder / name).write_text(text)
        self.store = self.gateway.state_dir / "lists.bin"

    def start(self):
        start(self.gateway, self.subscriber)
        return self

    def crash(self):
        self.gateway.kill()
        return self.start()

    def send(self, op, tags, id=None, list="order", **args):
        """The result, or the error's code."""
        reply = self.subscriber.command(f"list.{op}", {"list": list, "tags": tags, **args},
                                        **({"id": id} if id else {}))
        self.message = reply.get("error", {}).get("message")
        return reply["result"] if reply["ok"] else reply["error"]["code"]

    def entries(self, list="order"):
        """Or the error's message."""
        entries, page = [], {"next_cursor": 0}
        while "next_cursor" in page:
            reply = self.subscriber.command("list.get",
                                            {"list": list, "cursor": page["next_cursor"]})
            if not reply["ok"]:
                return reply["error"]["message"]
            page = reply["result"]
            entries += page["tags"]
        return entries

    def epcs(self, list="order"):
        entries = self.entries(list)
        return entries if isinstance(entries, str) else [entry["epc"] for entry in entries]

    def wait_epcs(self, epcs, list="staff"):
        wait_for(lambda: self.epcs(list) == epcs, lambda: f"{epcs}, not {self.epcs(list)}")

    def wait_fault(self, text, list="staff"):
        def fault():
            health = (self.subscriber.payloads("rfid/gw/health") or [{}])[-1]
            return health.get("lists", {}).get(list, {}).get("error", "")
        wait_for(lambda: text in fault(), lambda: f"{text!r} in health, not {fault()!r}")


def with_file(rig, text=A):
    box = Box(rig, {"staff": {"file": "staff.csv"}}, {"staff.csv": text})
    return box, box.gateway.folder / "staff.csv"


def numbered(count):
    return [f"3034257BF7194E40{number:08X}" for number in range(count)]


def test_each_kind_of_list_is_there_from_the_start(rig):
    vip = [A.lower(), "e280*", {"epc": URI, "tid": TID, "name": "Van 7"}]
    box = Box(rig, {"staff": {"file": "staff.csv"}, "vip": {"tags": vip}, "order": {}},
              {"staff.csv": f"Staff\n\nName;EPC\nZoë;{B}\n"}).start()
    assert box.subscriber.wait_payload("rfid/gw/health")["lists"] == {
        "staff": {"entries": 1}, "vip": {"entries": 3}, "order": {"entries": 0}}
    assert box.entries("staff") == [{"epc": B, "name": "Zoë"}]
    assert box.entries("vip") == [{"epc": A}, {"epc": "E280*"}, vip[2]]
    assert box.send("add", [C], list="staff") == "forbidden" and "a file" in box.message
    assert box.send("replace", [C], list="vip") == "forbidden" and "tags" in box.message
    assert box.send("remove", [C], list="other") == "invalid_argument"
    assert refusal(box.subscriber, {"lists": {"mine": {"file": "other.csv"}}})[0] == "forbidden"
    assert refusal(box.subscriber, {"lists": {"staff": None}})[0] == "forbidden"


def test_a_file_is_read_again_however_it_is_changed(rig):
    box, path = with_file(rig)
    box.start()
    path.write_text(B)
    box.wait_epcs([B])
    for name, epc in (("one", C), ("two", D)):
        path.with_name(name).write_text(epc)
        path.with_name("link").symlink_to(name)
        path.with_name("link").rename(path)
        box.wait_epcs([epc])
    before = path.stat()
    path.write_text(A)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    box.wait_epcs([A])
    path.with_name("other.csv").write_text(B)
    box.gateway.reload({"lists": {"staff": {"file": "other.csv"}}})
    box.wait_epcs([B])


def test_a_file_is_not_read_while_its_writer_pauses(rig):
    box, path = with_file(rig)
    box.start()
    with open(path, "w") as file:
        print(B, file=file, flush=True)
        until = time.monotonic() + 1.5
        while time.monotonic() < until:
            assert box.epcs("staff") == [A]
            time.sleep(0.1)
        box.crash()
        assert "still being written" in box.epcs("staff")
        print(C, file=file)
    box.wait_epcs([B, C])


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_nor_is_a_file_of_another_user(rig):
    """The gateway then gets no lease on it."""
    box, path = with_file(rig)
    box.gateway.argv[:0] = ["setpriv", "--bounding-set=-lease", "--inh-caps=-lease"]
    box.start()
    path.unlink()
    with open(path, "w") as file:
        os.chown(path, 65534, 65534)
        print(B, file=file, flush=True)
        time.sleep(1.5)
        assert box.epcs("staff") != [B]
        print(C, file=file)
    box.wait_epcs([B, C])


def test_a_list_that_cannot_be_read_says_why_and_recovers(rig):
    box, path = with_file(rig, f"{A}\n3.03E+23\n")
    box.start().wait_fault("staff.csv:2: a spreadsheet has turned the EPC into the number")
    box.gateway.wait_log("list staff cannot be read.*staff.csv:2")
    path.write_text(A)
    box.wait_epcs([A])
    path.unlink()
    box.wait_fault("No such file")
    assert "No such file" in box.epcs("staff")
    os.mkfifo(path)
    box.wait_fault("not a regular file")
    path.unlink()
    path.touch()
    os.truncate(path, 1 << 30)
    box.wait_fault("larger than the limit")
    path.write_text(B)
    box.wait_epcs([B])


def test_check_names_the_file_and_the_line(rig):
    box, path = with_file(rig)
    assert run("check", "-c", box.gateway.config_path).returncode == 0
    path.write_text(f"epc,name\n{A},Ann\n\n3,03E+23,Bob\n")
    result = run("check", "-c", box.gateway.config_path)
    assert result.returncode == 2 and f"lists.staff.file: {path}:4: " in result.stderr
    box.gateway.configure({"lists": {"staff": {"file": None, "tags": [A, "30G4"]}}})
    result = run("check", "-c", box.gateway.config_path)
    assert result.returncode == 2 and "lists.staff.tags[1]: " in result.stderr


def test_changes_survive_a_crash_and_a_time_out_of_the_configuration(rig):
    box = Box(rig).start()
    assert box.send("add", [A, B, {"epc": C, "name": "old"}]) == {"entries": 3, "added": 3}
    assert box.send("add", [A, {"epc": C, "name": "new"}]) == {"entries": 3, "added": 0}
    assert box.send("remove", [B, D]) == {"entries": 2, "removed": 1}
    assert box.send("add", [D, "30G4"]) == "invalid_argument" and "tags[1]" in box.message
    patched(box.subscriber, {"lists": {"order": None}})
    assert "no list" in box.crash().entries()
    patched(box.subscriber, {"lists": {"order": {}}})
    assert box.entries() == [{"epc": A}, {"epc": C, "name": "new"}]
    assert not box.subscriber.events("state_lost")


def test_a_list_that_a_rule_names_is_changed_only_where_gpio_set_is_allowed(rig):
    rules = {"alarm": {"when": "read", "not_in_list": "order"}}
    box = Box(rig, {"order": {}, "other": {}}, rules=rules, commands={"deny": ["gpio.*"]}).start()
    for op in ("add", "remove", "replace"):
        assert box.send(op, [A]) == "forbidden" and '"gpio.*" in commands.deny' in box.message
    assert box.epcs() == []
    assert box.send("add", [A], list="other")["added"] == 1
    box.gateway.reload({"commands": {"deny": None}})
    wait_for(lambda: box.send("add", [A]) != "forbidden", "the reload")
    assert box.epcs() == [A]


def test_a_filter_follows_its_list_as_it_changes(rig):
    site = door(rig, {"lists": {"order": {}}, "reports": {"filter": {"in_list": "order"}}},
                tags=10, physics=True)
    first, second, *_ = site.sim.epcs()
    for epc in (first, second):
        site.subscriber.result("list.replace", {"list": "order", "tags": [epc]})
        site.subscriber.wait_epcs({epc})
    assert site.subscriber.epcs() == {first, second}


def test_a_long_list_is_sent_in_parts_and_read_in_pages(rig):
    box = Box(rig).start()
    box.send("replace", [A])
    epcs = numbered(6000)
    assert box.send("replace", epcs[:2000], more=True) == {"entries": 2000, "in_force": False}
    box.send("replace", epcs[2000:4000], more=True)
    assert box.epcs() == [A]
    assert box.send("replace", epcs[4000:], id="last") == {"entries": 6000, "in_force": True}
    assert box.crash().send("replace", epcs[4000:], id="last")["repeated"]
    assert box.epcs() == epcs
    called = run("call", "-c", box.gateway.config_path, "list.get", "list=order", status=0)
    assert [tag["epc"] for tag in json.loads(called.stdout)["result"]["tags"]] == epcs
    page = box.subscriber.result("list.get", {"list": "order", "limit": 2})
    assert (page["entries"], len(page["tags"])) == (6000, 2)
    box.send("add", [A])
    reply = box.subscriber.command("list.get", {"list": "order", "cursor": page["next_cursor"]})
    assert reply["error"]["code"] == "expired"


def test_the_rest_of_a_replacement_does_not_pass_for_the_list_after_a_crash(rig):
    box = Box(rig).start()
    box.send("replace", [A])
    box.send("replace", [B], more=True)
    assert box.crash().send("replace", [C]) == "conflict"
    box.send("replace", [B], more=True, part=1)
    assert box.crash().send("replace", [C], part=2) == "conflict"
    assert box.epcs() == [A]
    assert box.send("replace", [D])["in_force"] and box.epcs() == [D]


@pytest.mark.parametrize("reason, harm", [
    ("missing", lambda path, old: path.unlink()),
    ("damaged", lambda path, old: path.write_bytes(path.read_bytes()[:-1])),
    ("incomplete", lambda path, old: path.write_bytes(old))])
def test_a_lost_store_is_not_an_empty_list(rig, reason, harm):
    box = Box(rig, {"order": {}, "other": {}}).start()
    box.send("add", [A])
    old = box.store.read_bytes()
    box.send("add", [B])
    box.gateway.stop()
    harm(box.store, old)
    box.start().subscriber.wait_event("state_lost", file="lists.bin", reason=reason)
    box.wait_fault("lists.bin was lost", "order")
    assert box.send("add", [C]) == "conflict"
    box.send("replace", [D])
    assert box.crash().epcs() == [D]
    assert "lists.bin was lost" in box.epcs("other")


def test_a_store_that_is_removed_while_the_gateway_runs_is_written_again(rig):
    box = Box(rig).start()
    box.send("add", [A])
    box.store.unlink()
    box.send("add", [B])
    box.subscriber.wait_event("state_lost", file="lists.bin", reason="missing")
    assert box.crash().epcs() == [A, B]


def test_store_format_1_and_manifest_format_2_are_still_read(rig):
    """The fixtures must never be made anew."""
    box = Box(rig, {"order": {}, "other": {}})
    box.gateway.state_dir.mkdir()
    shutil.copy(ROOT / "tests/fixtures/lists-1.bin", box.store)
    shutil.copy(ROOT / "tests/fixtures/manifest-2", box.store.with_name("manifest"))
    assert box.start().entries() == [{"epc": URI, "tid": TID, "name": "Van 7"}, {"epc": "E280*"},
                                     {"epc": C}]
    assert box.send("replace", ["E280*"], id="second")["repeated"]
    assert box.send("replace", [A], list="other") == "conflict"
    box.subscriber.wait_event("state_lost", file="outbox.db", reason="missing")
    assert "lists.bin" not in json.dumps(box.subscriber.events("state_lost"))


def cut_power_during_changes(rig, seed, cuts):
    """After each cut the list is as the last `ok` left it, or has the next change whole."""
    dice = random.Random(seed)
    box = Box(rig).start()
    disk = PowerCutDisk(box.gateway.state_dir)
    pool = numbered(3000)
    kept = proposed = set()
    for _ in range(cuts):
        box.gateway.stop()
        box.gateway.env = disk.power_on()
        box.start()
        calls_to_start = sum(1 for _ in disk.entries())
        box.gateway.stop()
        box.gateway.env = disk.power_on(cut_at=calls_to_start + dice.randrange(5, 60))
        earlier = box.subscriber.status()["stream"]
        box.gateway.start()
        wait_for(lambda: not box.gateway.running() or box.subscriber.status()["stream"] != earlier,
                 "a start")
        while box.gateway.running():
            op, tags = dice.choice(["add", "remove", "replace"]), dice.sample(pool, 1500)
            proposed = {"add": kept | set(tags), "remove": kept - set(tags)}.get(op, set(tags))
            id = str(dice.random())
            box.subscriber.publish("rfid/gw/cmd", {"id": id, "op": f"list.{op}",
                                                   "args": {"list": "order", "tags": tags}})

            def replies():
                return [reply for reply in box.subscriber.payloads("rfid/gw/reply")
                        if reply["id"] == id]

            wait_for(lambda: replies() or not box.gateway.running(), "a reply or the cut")
            if replies():
                assert replies()[0]["ok"]
                kept = proposed
        box.gateway.kill()
        disk.lose_power(dice)
        box.gateway.env = {}
        found = set(box.start().epcs())
        assert found in (kept, proposed)
        kept = proposed = found
    assert not box.subscriber.events("state_lost")


def test_a_power_cut_leaves_each_change_whole_or_undone(rig):
    cut_power_during_changes(rig, seed=1, cuts=3)
