"""Long seeded runs of power cuts and of combined faults. CI has a share in test_faults.py."""

import argparse
import collections
import concurrent.futures
import os
import sys
import traceback

from faults import combined, power_cuts
from harness import Rig

CUTS_A_SEED = 10
STEPS_A_SEED = 60


def run_one(kind, seed, commit_ms):
    """The counts, the oldest read that a cut cost, and the failure or None."""
    try:
        with Rig() as rig:
            if kind == "combined":
                return combined.run_seed(rig, seed, STEPS_A_SEED), 0, None
            return *power_cuts.run_seed(rig, seed, CUTS_A_SEED, commit_ms / 1000), None
    except AssertionError:
        return {}, 0, traceback.format_exc()


def main():
    parser = argparse.ArgumentParser(prog="scripts/faults", description=__doc__)
    parser.add_argument("kind", choices=["power-cuts", "combined"])
    parser.add_argument("--seeds", type=int, default=60,
                        help=f"each has {CUTS_A_SEED} cuts or {STEPS_A_SEED} steps (default: 60)")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--commit-ms", type=int, default=200,
                        help="allowed for a commit, beyond the promised 300 ms (default: 200)")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    totals, oldest_ms, failures = collections.Counter(), 0, 0
    with concurrent.futures.ProcessPoolExecutor(os.cpu_count() + 1) as pool:
        jobs = [pool.submit(run_one, args.kind, seed, args.commit_ms) for seed in seeds]
        for seed, job in zip(seeds, jobs):
            counts, lost_ms, failure = job.result()
            print(f"seed {seed}: {failure or 'passed'}", flush=True)
            totals.update(counts)
            oldest_ms = max(oldest_ms, lost_ms)
            failures += bool(failure)
    for name, count in sorted(totals.items()):
        print(f"{count:12,}  {name}")
    if args.kind == "power-cuts":
        print(f"{oldest_ms:12.0f}  ms before its cut was the oldest read that was lost")
    print(f"{failures} of {len(seeds)} seeds failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
