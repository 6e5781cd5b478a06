"""Runs a gateway through seeded faults, and checks that it loses no read and does not grow."""

import argparse
import collections
import contextlib
import random
import shutil
import statistics
import sys
import tempfile
import time

from books import MOST_EXCUSED, NEVER_WHOLE, REFETCHED
from faults import BROKER_FAULTS, READER_FAULTS, commands
from harness import Rig, wait_for
from plant import Plant

# By then every fault has struck twice, and the caches and the allocator's arenas are full.
WARM_UP_ROUNDS = 2 * len(BROKER_FAULTS)
MEMORY_SLACK_KB = 1024


def run_round(plant, dice, broker_fault, reader_faults):
    """Strikes different readers, then the broker, and holds all that for a while."""
    victims = dice.sample(plant.victims, len(reader_faults))
    struck = [f"{fault.__name__} {victim.name}" for fault, victim in zip(reader_faults, victims)]
    print(", ".join([*struck, broker_fault.__name__] if broker_fault else struck), file=sys.stderr)
    with contextlib.ExitStack() as faults:
        for fault, victim in zip(reader_faults, victims):
            faults.enter_context(fault(plant, victim, dice))
        if broker_fault:
            faults.enter_context(broker_fault(plant))
        time.sleep(dice.uniform(0.5, 3))
    plant.settle()
    return [fault.__name__ for fault in (*reader_faults, broker_fault) if fault]


def wait_no_more_than(plant, first):
    wait_for(lambda: (now := plant.usage()).descriptors <= first.descriptors
             and now.threads <= first.threads, lambda: f"{plant.usage()} to return to {first}")


def soak(plant, dice, seconds):
    """Returns how often each fault struck, and the usage at first and after each round."""
    deadline = time.monotonic() + seconds
    struck, usages = collections.Counter(), []
    plant.settle()
    run_round(plant, dice, None, [commands])  # the first change opens commands.db for good
    first = plant.usage()
    while time.monotonic() < deadline or len(usages) < len(BROKER_FAULTS):
        if len(usages) % len(BROKER_FAULTS) == 0:
            turn = dice.sample(BROKER_FAULTS, len(BROKER_FAULTS))
        struck.update(run_round(plant, dice, turn.pop(), READER_FAULTS))
        wait_no_more_than(plant, first)
        usages.append(plant.usage())
    return struck, [first, *usages]


def print_reads(books):
    totals, excluded = books.total("totals"), books.total("excluded")
    logged = totals["logged"] + excluded[NEVER_WHOLE]
    print(f"Reads in the simulators' logs: {logged}")
    for reason in (NEVER_WHOLE, *MOST_EXCUSED, REFETCHED):
        print(f"  excluded {excluded[reason]}: {reason}")
    print(f"Sent {logged - excluded.total()} = received {totals['received']} + declared in gaps "
          f"{totals['declared']}")
    print(f"Also received: {totals['repeats']} repeats, and {totals['not_compared']} reports from "
          "those rounds' rests, whose numbers had no hole")


def judge_memory(usages):
    """Compares the medians of the first and the last third after the warm-up."""
    memory = [usage.memory_kb for usage in usages[WARM_UP_ROUNDS:]]
    third = len(memory) // 3
    if third < len(BROKER_FAULTS):
        print(f"Memory: {usages[0].memory_kb} KB, then {usages[-1].memory_kb} KB; "
              "too short a run to judge")
        return
    early, middle, late = (statistics.median_low(part) for part in
                           (memory[:third], memory[third:-third], memory[-third:]))
    print(f"Memory: {usages[0].memory_kb} KB at the start; after the warm-up, by thirds, "
          f"{early}, {middle} and {late} KB; at most {max(memory)} KB")
    assert late - early <= MEMORY_SLACK_KB, f"memory grew by {late - early} KB"


def report(plant, struck, usages):
    print(f"{len(plant.readers)} readers, {len(usages) - 1} rounds: "
          + ", ".join(f"{count} {name}" for name, count in sorted(struck.items())))
    print_reads(plant.books)
    print(f"Descriptors: {usages[0].descriptors}, then {usages[-1].descriptors}. "
          f"Threads: {usages[0].threads}, then {usages[-1].threads}")
    judge_memory(usages)


def main():
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__, epilog=(
        "RFID2MQTT_BUILD may name a finished build to use. Memory is judged from about three "
        "minutes on, and not usefully in a sanitized build, which holds freed memory back."))
    parser.add_argument("--minutes", type=float, default=20, metavar="N", help="default 20")
    parser.add_argument("--seed", type=int, default=1, metavar="N",
                        help="picks the faults, the ports' kinds and the tags; default 1")
    args = parser.parse_args()
    if args.seed < 0 or not args.minutes > 0:
        parser.error("--minutes must be above 0, and --seed 0 or more")
    folder = tempfile.mkdtemp(prefix="rfid2mqtt-soak.")
    print(f"Seed {args.seed}. The logs are in {folder}, and stay after a failure.", file=sys.stderr)
    with Rig(folder) as rig:
        plant = Plant(rig, args.seed)
        report(plant, *soak(plant, random.Random(args.seed), 60 * args.minutes))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
