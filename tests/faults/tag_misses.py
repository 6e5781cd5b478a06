"""Seeded tag commands through a broker, while inventory runs and one exchange in five misses.

After each command the simulator's tags are the judge: no other tag may have changed, and the reply
must be true of the one that was named.
"""

import collections
import random

from harness.site import Site

BLANK = "00" * 12
USER_WORDS = 32
SHORT_TID = "E200341201234567"
KINDS = [*["read"] * 8, *["write"] * 5, *["write_epc"] * 3,
         "erase", "set_password", "lock", "twins"]


def words(rng, count):
    return rng.randbytes(2 * count).hex().upper()


def make_command(rng, kind, tag):
    """The operation, its arguments, and the fields that the tag must have afterwards."""
    word = rng.randrange(USER_WORDS)
    count = rng.randint(1, min(12, USER_WORDS - word))
    place = {"bank": "user", "word": word}

    def user_with(data):
        return {"user": tag["user"][:4 * word] + data + tag["user"][4 * (word + count):]}

    if kind == "read":
        return "tag.read", {**place, "words": count}, {}
    if kind == "erase":
        return "tag.erase", {**place, "words": count}, user_with("0000" * count)
    if kind == "write_epc":
        length = rng.choice([4, 6, 6, 6, 8])
        epc = words(rng, length)
        return "tag.write_epc", {"new_epc": epc}, {"epc": epc, "pc": f"{length << 11:04X}"}
    if kind == "set_password":
        password = words(rng, 2)
        return ("tag.set_password", {"which": "access", "new_password": password},
                {"access_password": password})
    if kind == "lock" and int(tag["access_password"], 16):
        area = rng.choice(["user", "epc", "access_password"])
        action = rng.choice(["lock", "unlock"])
        return ("tag.lock", {"area": area, "action": action},
                {"locks": {**tag["locks"], area: action + "ed"}})
    data = words(rng, count)
    return "tag.write", {**place, "data": data}, user_with(data)


def run_seed(rig, driver, seed, commands):
    """Returns counts of what was sent and how it ended."""
    rng = random.Random(seed)
    tags = [{"user": words(rng, USER_WORDS)} for _ in range(6)]
    tags[1]["access_password"] = words(rng, 2)
    tags[2]["tid"] = SHORT_TID
    settings = {"session": seed % 4} if driver.has_sessions else {}
    site = Site(rig, driver, reader={"settings": settings}, physics=True, misses=20, seed=seed,
                tags=[*tags, {"epc": BLANK, "count": 2}], log=False,
                config={"reports": {"mode": "unique"}}).wait_online()
    counts = collections.Counter()
    for _ in range(commands):
        before = site.sim.tags()
        kind = rng.choice(KINDS)
        if kind == "twins":
            reply = site.command("tag.write", epc=BLANK, bank="user", data=words(rng, 1))
            assert site.sim.tags() == before, reply
            assert reply["error"]["code"] == "multiple_tags", reply
            counts["writes to twins, refused"] += 1
            continue

        index = rng.randrange(len(tags))
        tag = before[index]
        op, args, change = make_command(rng, kind, tag)
        args.update(rng.choice([{"epc": tag["epc"]}] * 2 + [{"tid": tag["tid"]}]))
        if int(tag["access_password"], 16):
            args["password"] = tag["access_password"]
        reply = site.command(op, **args)
        after = site.sim.tags()
        now = after.pop(index)
        assert after == before[:index] + before[index + 1:], (op, args, reply)
        if reply["ok"]:
            assert now == {**tag, **change}, (op, args, reply)
            named = reply["result"]["epc"], reply["result"].get("tid")
            assert named == (now["epc"], now["tid"]), (driver.name, seed, op, args, reply, now)
            if op == "tag.read":
                stored = now["user"][4 * args["word"]:][:4 * args["words"]]
                assert reply["result"]["data"] == stored
        elif reply["error"]["code"] != "outcome_unknown":
            is_partial = "only part" in reply["error"]["message"] and now != {**tag, **change}
            assert now == tag or is_partial, (op, args, reply)
        counts["commands"] += 1
        counts["succeeded" if reply["ok"] else f"failed: {op}: {reply['error']['message']}"] += 1
    return counts
