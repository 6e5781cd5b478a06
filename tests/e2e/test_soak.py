"""A short run of scripts/soak's program, in which every fault strikes."""

import re
import subprocess
import sys

from harness import BUILD, ROOT
from harness.process import environment


def test_half_a_minute_of_faults_loses_no_read(tmp_path):
    env = environment({"RFID2MQTT_BUILD": BUILD, "PYTHONPATH": ROOT / "tests/e2e",
                       "TMPDIR": tmp_path})
    done = subprocess.run([sys.executable, ROOT / "tests/soak/soak.py", "--minutes", "0.5"],
                          env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    sent, received, declared = map(int, re.search(
        r"Sent (\d+) = received (\d+) \+ declared in gaps (\d+)", done.stdout).groups())
    assert sent == received + declared and received > declared > 0
