"""Files in state_dir that are removed, emptied, replaced or damaged."""

import contextlib
import json
import shutil
import sqlite3

import pytest

from harness import ROOT, run, wait_for
from harness.audit import Audit
from harness.door import door, restart
from harness.remote import in_force, patched

PAGE = 4096
EPC = "3074257BF7194E4000001A85"
WRITE = {"epc": EPC, "bank": "user", "word": 0, "data": "1234"}
WRITE_CODE = "82"


def losses(subscriber):
    return {(event["file"], event["reason"]) for event in subscriber.events("state_lost")}


def wait_losses(subscriber, *expected):
    wait_for(lambda: losses(subscriber) >= set(expected),
             lambda: f"{expected}, not {losses(subscriber)}")
    assert losses(subscriber) == set(expected)


def remove(path):
    """The gateway may make the folder again before it is quite gone."""
    if path.is_dir():
        shutil.rmtree(path.rename(path.with_name("removed")))
    else:
        path.unlink()


def empty(path):
    path.write_bytes(b"")


def swap(path):
    shutil.copy(ROOT / "tests/fixtures/outbox-v1.db", path.with_name("other")).rename(path)


def overwrite(path):
    with open(path, "r+b") as file:
        file.write((ROOT / "tests/fixtures/outbox-v1.db").read_bytes())


def flip(path, at):
    with open(path, "r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1]))


def wait_saved(audit):
    """Until the reads are on disk: a copy of the files then has them all."""
    def saved():
        copy = audit.rig.new_folder("copy")
        for path in audit.gateway.state_dir.glob("outbox.db*"):
            shutil.copy(path, copy)
        with contextlib.closing(sqlite3.connect(copy / "outbox.db")) as database:
            with contextlib.suppress(sqlite3.DatabaseError):
                return database.execute("SELECT sum(count) FROM blocks WHERE kind = 0").fetchone()

    wait_for(lambda: saved() == (audit.sent(),), "the reads to be on disk")


def backlog(rig, reads=3000):
    """An audit whose gateway has so many reads on disk and no broker, and their stream."""
    audit = Audit(rig, rate=40000, up=False)
    stream = audit.start().stream()
    audit.read(reads)
    wait_saved(audit)
    return audit, stream


def come_back(audit):
    audit.proxy.up()
    return audit.subscriber.wait_event("started", stream=audit.gateway.start().stream())


def test_a_folder_removed_under_the_gateway_is_made_again_with_all_it_held(rig):
    audit = Audit(rig, rate=20000)
    gateway = audit.start()
    stream = gateway.stream()
    audit.subscriber.wait_state("online", "door")
    write = {**WRITE, "epc": min(audit.sim.epcs())}
    patched(audit.subscriber, {"gateway": {"health_s": 2}})
    first = audit.subscriber.command("tag.write", write, "door", id="a")

    remove(gateway.state_dir)
    wait_losses(audit.subscriber, ("outbox.db", "missing"), ("commands.db", "missing"),
                ("remote.json", "missing"))
    assert "another gateway" in run("run", "-c", gateway.config_path, status=1).stderr
    run("health", "-c", gateway.config_path, status=0)
    audit.proxy.down()
    earlier = len(audit.sim.reads())
    audit.read(3000)
    gateway.stop()

    assert come_back(audit)["previous_stream"] == stream
    audit.ledger.settle(audit.sim.reads()[earlier:], stream)
    assert in_force(audit.subscriber)["gateway"]["health_s"] == 2
    assert audit.subscriber.command("tag.write", write, "door", id="a") == {
        **first, "replayed": True}
    assert {event["stream"] for event in audit.subscriber.events("state_lost")} == {stream}


@pytest.mark.parametrize("name, harm, reason, is_readable", [
    (".", remove, "missing", True),
    ("outbox.db", remove, "missing", True),
    ("outbox.db", swap, "replaced", True),
    ("outbox.db-wal", remove, "incomplete", True),
    ("outbox.db", empty, "emptied", False),
    ("outbox.db", overwrite, "replaced", False),
    ("outbox.db-wal", empty, "incomplete", False),
])
def test_an_outbox_harmed_during_an_outage(rig, name, harm, reason, is_readable):
    audit, stream = backlog(rig, 20000)
    harm(audit.gateway.state_dir / name)
    audit.read(2000)
    audit.gateway.stop()
    come_back(audit)
    reads = audit.sim.reads()
    numbers = set(range(1, len(reads) + 1))
    wait_for(lambda: set(audit.ledger.received(stream)) | audit.ledger.declared(stream) == numbers)
    audit.ledger.check(reads, stream)
    assert set(range(20001, 22001)) <= set(audit.ledger.received(stream))
    assert not (is_readable and audit.ledger.declared(stream))
    audit.subscriber.wait_event("state_lost", file="outbox.db", reason=reason)


@pytest.mark.parametrize("name, harm, reason", [
    ("outbox.db", empty, "emptied"),
    ("outbox.db", remove, "missing"),
    ("outbox.db-wal", remove, "incomplete"),
    ("outbox.db-wal", lambda path: flip(path, 17), "incomplete"),
    ("outbox.db-wal", lambda path: flip(path, path.stat().st_size // 2), "incomplete"),
], ids=["emptied", "removed", "no log", "the log's header", "the log's middle"])
def test_an_outbox_harmed_after_a_crash(rig, name, harm, reason):
    audit, _ = backlog(rig, 300)
    audit.gateway.kill()
    harm(audit.gateway.state_dir / name)
    started = come_back(audit)
    assert started["state_lost"] and "previous_last_seq" not in started
    wait_losses(audit.subscriber, ("outbox.db", reason))

    audit.gateway.stop()
    started = come_back(audit)
    audit.health(lambda health: health["outbox"]["depth"] == 0)
    assert "state_lost" not in started
    assert audit.subscriber.events("state_lost")[-1]["stream"] == started["previous_stream"]


def test_an_older_copy_put_back_is_noticed_and_still_sent(rig):
    audit, stream = backlog(rig, 100)
    path = audit.gateway.state_dir / "outbox.db"
    audit.gateway.stop()
    copy = path.read_bytes()
    audit.gateway.start()
    audit.read(100)
    audit.gateway.stop()
    path.write_bytes(copy)
    assert "previous_stream" not in come_back(audit)
    wait_losses(audit.subscriber, ("outbox.db", "incomplete"))
    audit.ledger.settle(audit.sim.reads()[:100], stream)


def test_a_crash_does_not_hide_a_loss_that_was_yet_to_be_published(rig):
    audit, _ = backlog(rig, 10)
    audit.gateway.stop()
    empty(audit.gateway.state_dir / "outbox.db")
    audit.gateway.configure({"outbox": {"sync_ms": 600000}})
    audit.gateway.start().stream()
    audit.gateway.kill()
    come_back(audit)
    wait_losses(audit.subscriber, ("outbox.db", "emptied"))


def pages_of(path, table):
    """Its pages' numbers, from the root on, read by SQLite's "Database File Format"."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        root, = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?",
                                 [table]).fetchone()
    page = path.read_bytes()[(root - 1) * PAGE:][:PAGE]
    cells = range(int.from_bytes(page[3:5], "big") if page[0] == 5 else 0)
    starts = [int.from_bytes(page[12 + 2 * cell:][:2], "big") for cell in cells]
    return [root, *(int.from_bytes(page[start:][:4], "big") for start in starts)]


def zero_page(path, number):
    with open(path, "r+b") as file:
        file.seek((number - 1) * PAGE)
        file.write(bytes(PAGE))


@pytest.mark.parametrize("table", ["gaps", "run", "streams", "readers", "blocks"])
def test_a_damaged_page_that_holds_no_report_costs_none(rig, table):
    audit, stream = backlog(rig)
    audit.gateway.stop()
    path = audit.gateway.state_dir / "outbox.db"
    zero_page(path, pages_of(path, table)[0])
    audit.gateway.start().stream()
    audit.gateway.stop()  # so all that arrives has been in the new database
    come_back(audit)
    audit.settle(stream=stream)
    wait_losses(audit.subscriber, ("outbox.db", "damaged"))


def test_a_damaged_page_amid_a_long_index_costs_no_report(rig):
    audit, stream = backlog(rig, 120000)
    audit.gateway.stop()
    path = audit.gateway.state_dir / "outbox.db"
    zero_page(path, pages_of(path, "blocks")[2])
    come_back(audit)
    audit.settle(stream=stream)


def write(site, id):
    return site.subscriber.command("tag.write", WRITE, "door", id=id)


@pytest.mark.parametrize("harm, reason", [(empty, "emptied"), (remove, "missing")])
def test_ids_lost_while_running_are_carried_over_and_later_ones_are_kept(rig, harm, reason):
    site = door(rig, tags=[EPC])
    assert write(site, "a")["ok"]
    harm(site.gateway.state_dir / "commands.db")
    assert write(site, "a")["replayed"] and write(site, "b")["ok"]
    wait_losses(site.subscriber, ("commands.db", reason))
    restart(site, crash=True)
    assert write(site, "a")["replayed"] and write(site, "b")["replayed"]
    assert len(site.sim.requests(WRITE_CODE)) == 2


@pytest.mark.parametrize("harm, reason", [(empty, "emptied"), (remove, "missing")])
@pytest.mark.parametrize("name", ["commands.db", "remote.json", "presence.bin"])
def test_a_file_lost_between_two_runs(rig, name, harm, reason):
    site = door(rig, {"presence": {}}, tags=[EPC])
    site.subscriber.wait_event("arrived", leaf="presence")
    assert write(site, "a")["ok"]
    site.gateway.stop()
    harm(site.gateway.state_dir / name)
    restart(site)
    wait_losses(site.subscriber, (name, reason))
    assert write(site, "b")["ok"]
    restart(site)
    assert write(site, "b")["replayed"]
    assert "state_lost" not in wait_for(lambda: site.subscriber.events("started")[2:])[0]


def test_a_random_id_is_written_again_and_its_loss_between_runs_is_told(rig, subscriber):
    gateway = rig.gateway({"gateway": {"id": None}})
    name = subscriber.wait_event("started")["gateway"]
    path = gateway.state_dir / "identity.json"
    path.unlink()
    subscriber.wait_event("state_lost", gateway=name, file="identity.json")
    gateway.stop()
    assert json.loads(path.read_text())["id"] == name
    path.unlink()
    gateway.start()
    wait_for(lambda: {event["gateway"] for event in subscriber.events("state_lost")} - {name})


@pytest.mark.parametrize("name, copies", [
    ("outbox.db", ["outbox-damaged-1.db", "outbox-damaged-2.db"]),
    ("commands.db", ["commands.db.damaged", "commands.db.damaged-2"]),
    ("remote.json", ["remote.json.set-aside", "remote.json.set-aside-2"]),
])
def test_a_second_damaged_file_leaves_the_first_copy(rig, name, copies):
    site = door(rig)
    contents = [b"first " * 1000, b"second " * 1000]
    for content in contents:
        site.gateway.stop()
        (site.gateway.state_dir / name).write_bytes(content)
        restart(site)
    assert [(site.gateway.state_dir / copy).read_bytes() for copy in copies] == contents
    wait_for(lambda: len(site.subscriber.events("state_lost")) >= 2, "both losses")
    assert losses(site.subscriber) == {(name, "damaged")}


def start_on_fixtures(rig, files):
    gateway = rig.gateway({}, start=False)
    gateway.state_dir.mkdir()
    for name, fixture in files.items():
        shutil.copy(ROOT / "tests/fixtures" / fixture, gateway.state_dir / name)
    return gateway.start()


def test_state_from_before_the_manifest_is_no_loss_and_is_migrated_whole(rig, subscriber):
    gateway = start_on_fixtures(rig, {"outbox.db": "outbox-v1.db", "commands.db": "commands-1.db"})
    assert [tag["seq"] for tag in subscriber.wait_tags(2)] == [2, 3]
    subscriber.wait_event("gap", lost_stream="9f2c41d07be35a68", last_seq=1, reason="too_large")
    gateway.restart()
    assert "previous_last_seq" in wait_for(lambda: subscriber.events("started")[1:])[0]
    assert losses(subscriber) == set() and "damaged" not in gateway.log(all_runs=True)


def test_outbox_format_2_and_manifest_format_1_are_still_read(rig, subscriber):
    """The fixtures must never be made anew. Their gateway had a reader "door" with a format of its
    own, which read five times; an earlier run's 7 reads had been dropped; and it stopped cleanly.
    """
    start_on_fixtures(rig, {"outbox.db": "outbox-v2.db", "manifest": "manifest-1"})
    started = subscriber.wait_event("started", previous_stream="fec46f801329bd6c")
    assert started["previous_last_seq"] == {"rfid/gw/events": 1, "rfid/gw/door/tags": 5}
    events = subscriber.wait_payload("rfid/gw/door/tags")["epcisBody"]["eventList"]
    assert [(event["rfid2mqtt:seq"], event["bizStep"], event["epcList"]) for event in events] == [
        (seq, "receiving", ["urn:epc:id:sgtin:0614141.812345.6789"]) for seq in range(1, 6)]
    gap = subscriber.wait_event("gap", lost_stream="9f2c41d07be35a68", reason="outbox_full")
    assert (gap["reader"], gap["first_seq"], gap["last_seq"]) == ("gate", 1, 7)
    wait_losses(subscriber, ("remote.json", "missing"))
