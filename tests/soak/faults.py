"""What goes wrong in a soak. Each fault is a context: it strikes on entry, and mends on exit."""

import contextlib

from books import IN_FLIGHT, MOST_EXCUSED, SEARCHED, STALLED, UNDER_NOISE, Excuse
from harness import wait_for
from harness.drivers import NAMED
from harness.remote import patched, power
from plant import READS_PER_S

# More than an outbox of 1 MB holds.
FLOOD_READS = 36000


@contextlib.contextmanager
def unplug(plant, account, dice):
    account.sim.control("unplug")
    place = account.place()
    account.excuse = Excuse(IN_FLIGHT, place, place)
    if dice.random() < 0.5:
        account.sim.control("reboot")
    yield
    account.sim.control("replug")


@contextlib.contextmanager
def junk(plant, account, dice):
    start = account.place()
    account.sim.fault(junk_every=dice.randint(3, 9), corrupt_every=dice.randint(17, 41))
    yield
    account.sim.fault(junk_every=0, corrupt_every=0)
    account.excuse = Excuse(UNDER_NOISE, start, account.place() + MOST_EXCUSED[UNDER_NOISE])


@contextlib.contextmanager
def split_frames(plant, account, dice):
    start = account.place()
    account.sim.fault(split=True)
    yield
    account.sim.fault(split=False)
    account.excuse = Excuse(STALLED, start, account.place())


@contextlib.contextmanager
def reboot(plant, account, dice):
    account.sim.control("reboot")
    yield


@contextlib.contextmanager
def commands(plant, account, dice):
    tag = {"epc": dice.choice(sorted(account.sim.epcs())), "bank": "user", "word": 0}
    data = dice.randbytes(4).hex().upper()
    start = account.place()
    if NAMED[account.sim.driver].write_code:
        plant.operator.result("tag.write", {**tag, "data": data}, account.name)
        assert plant.operator.result("tag.read", {**tag, "words": 2}, account.name)["data"] == data
    account.excuse = Excuse(SEARCHED, start, account.place())
    for op in ("reader.info", "settings.get", "describe"):
        plant.operator.result(op, reader=account.name)
    for op in ("gateway.info", "presence.list", "config.get"):
        plant.operator.result(op)
    assert plant.operator.command("tag.raed", reader=account.name)["error"]["code"] == "unknown_op"
    yield


@contextlib.contextmanager
def patch_settings(plant, account, dice):
    dbm = dice.randint(16, 29)
    patched(plant.operator, {**power(dbm, account.name),
                             "reports": {"batch_ms": dice.randint(50, 200)}})
    wait_for(lambda: account.sim.settings()["power_dbm"] == dbm, f"{account.name} at {dbm} dBm")
    yield


@contextlib.contextmanager
def remove_and_add(plant, account, dice):
    patched(plant.operator, {"readers": {account.name: None}})
    patched(plant.operator, {"readers": {account.name: plant.readers[account.name]}})
    yield


@contextlib.contextmanager
def broker_restart(plant):
    plant.broker.stop()
    yield
    plant.broker.start()
    plant.operator.wait_subscribed()


@contextlib.contextmanager
def link_cut(plant):
    plant.proxy.down()
    yield
    plant.proxy.up()


@contextlib.contextmanager
def outbox_overflow(plant):
    sim = plant.flooder.sim
    with link_cut(plant):
        goal = sim.control("totals")["reads"] + FLOOD_READS
        sim.resume(rate=FLOOD_READS // 2)
        sim.wait_reads(goal, timeout=120)
        sim.resume(rate=READS_PER_S)
        yield

    def has_drained():
        plant.books.take_messages()
        return plant.flooder.latest_seq() >= goal

    # Until then the round's marker could fall into a gap.
    wait_for(has_drained, "the backlog", timeout=120)


READER_FAULTS = (unplug, junk, split_frames, reboot, commands, patch_settings, remove_and_add)
BROKER_FAULTS = (None, broker_restart, link_cut, outbox_overflow)
