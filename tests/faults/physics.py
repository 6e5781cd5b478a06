"""Long seeded runs against the simulator's physics. CI has a share of each."""

import argparse
import collections
import concurrent.futures
import sys
import time

from faults import standing_tags, tag_misses
from harness import Rig
from harness.drivers import DRIVERS, having

COMMANDS_A_SEED = 56  # about one in 20 is a write to twins, which must be refused
LEAST_SUCCESS = 0.995
STANDING_TAGS = 200
STANDING_S = 120


def send_commands(driver, seed):
    with Rig() as rig:
        return tag_misses.run_seed(rig, driver, seed, COMMANDS_A_SEED)


def chosen(args, drivers):
    return [driver for driver in drivers if not args.driver or driver.name in args.driver]


def run_tag_misses(args):
    """A result that is untrue, or another tag that changed, ends the run with an assertion."""
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    passed = True
    with concurrent.futures.ProcessPoolExecutor(20) as pool:  # they mostly wait
        jobs = {driver.name: [pool.submit(send_commands, driver, seed) for seed in seeds]
                for driver in chosen(args, having("write_code"))}
        for name, runs in jobs.items():
            counts = sum((run.result() for run in runs), collections.Counter())
            print(f"{name}: " + ", ".join(f"{count} {what}" for what, count in counts.items()),
                  flush=True)
            passed &= counts["succeeded"] >= LEAST_SUCCESS * counts["commands"]
    return passed


def stand(driver, seed):
    """For each case: its name, how many tags arrived and departed, and whether it was warned of."""
    with Rig() as rig:
        cases = standing_tags.cases_of(driver, targets=(None, "a"))
        shelves = standing_tags.Shelves(rig, driver, cases, STANDING_TAGS, seed=seed)
        time.sleep(STANDING_S)
        return [(shelves.names[case], len(shelves.had("arrived", epcs)),
                 len(shelves.had("departed", epcs)), bool(shelves.warning(case)))
                for case, epcs in shelves.standing.items()]


def run_standing_tags(args):
    passed = True
    drivers = chosen(args, DRIVERS)
    with concurrent.futures.ProcessPoolExecutor(6) as pool:  # more would starve two cores
        jobs = [pool.submit(stand, driver, args.first_seed) for driver in drivers]
        for driver, job in zip(drivers, jobs):
            for name, arrived, departed, is_warned in job.result():
                print(f"{driver.name:12} {name:12} {arrived:4} arrived {departed:4} departed"
                      + is_warned * ", warned")
                passed &= is_warned or (arrived, departed) == (STANDING_TAGS, 0)
    return passed


def main():
    kinds = {"tag-misses": run_tag_misses, "standing-tags": run_standing_tags}
    parser = argparse.ArgumentParser(prog="scripts/physics", description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--seeds", type=int, default=20,
                        help=f"of tag-misses; each has {COMMANDS_A_SEED} commands (default: 20)")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--driver", action="append", choices=[driver.name for driver in DRIVERS],
                        help="may be repeated (default: all)")
    args = parser.parse_args()
    passed = kinds[args.kind](args)
    print("passed" if passed else "failed")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
