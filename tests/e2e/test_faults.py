"""A quick share of the seeded runs of scripts/faults."""

import random
import sys

import pytest

from harness import ROOT
from harness.power_cut import PowerCutDisk

sys.path.append(str(ROOT / "tests"))

from faults import combined, power_cuts  # noqa: E402

COMMIT_S = 0.9  # far more than a commit takes, for a machine under load


@pytest.mark.parametrize("seed", range(1, 5))
def test_power_cuts(rig, seed):
    counts, _ = power_cuts.run_seed(rig, seed, 6, COMMIT_S)
    assert counts["cuts"] == 6


@pytest.mark.parametrize("seed", range(1, 4))
def test_faults_combined(rig, seed):
    counts = combined.run_seed(rig, seed, 30)
    assert counts["reads received"] + counts["reads declared"] == counts["reads taken"] > 0


def test_a_cut_keeps_what_was_synced_and_tears_the_rest(rig):
    script = ("import os, sys; os.chdir(sys.argv[1]); "
              "fd = os.open(sys.argv[1] + '/file', os.O_WRONLY | os.O_CREAT); "
              "os.write(fd, b'a' * 2048); os.fsync(fd); os.fsync(os.open('.', os.O_RDONLY)); "
              "os.pwrite(fd, b'b' * 2048, 1024)")
    disk = PowerCutDisk(rig.new_folder("disk"))
    assert rig.process([sys.executable, "-c", script, disk.folder],
                       env=disk.power_on()).wait() == 0
    outcomes = set()
    for seed in range(100):
        assert disk.lose_power(random.Random(seed)) == 1
        outcomes.add((disk.folder / "file").read_bytes()[::512])
    assert all(outcome.startswith(b"aa") and len(outcome) >= 4 for outcome in outcomes)
    assert {b"aaaa", b"aabbbb"} < outcomes and any(b"ba" in outcome for outcome in outcomes)
