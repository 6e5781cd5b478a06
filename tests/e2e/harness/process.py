"""Finding the built programs, and running them under watch."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

from .waiting import TIMEOUT_S, wait_for

ROOT = Path(__file__).resolve().parents[3]
BUILD = ROOT / os.environ.get("RFID2MQTT_BUILD", "build/dev")

_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")


def program(name="rfid2mqtt"):
    path = BUILD / "bin" / name
    assert path.exists(), f"{path} is not built; RFID2MQTT_BUILD names the build folder"
    return str(path)


def preload(*shims):
    """The environment that loads tests/shims/NAME.c into a program."""
    return {"LD_PRELOAD": ":".join(str(BUILD / "shims" / f"{name}.so") for name in shims)}


def environment(extra=None):
    """This process's, without what would steer the programs. A value of None removes a name."""
    env = {name: value for name, value in os.environ.items()
           if not name.startswith("RFID2MQTT_") and not name.lower().endswith("_proxy")}
    # A preloaded shim comes before ASan's runtime.
    env["ASAN_OPTIONS"] = "verify_asan_link_order=0:" + env.get("ASAN_OPTIONS", "")
    env.setdefault("LSAN_OPTIONS", f"suppressions={ROOT}/tests/leaks.supp:print_suppressions=0")
    env.setdefault("UBSAN_OPTIONS", "print_stacktrace=1")
    env.update(extra or {})
    return {name: str(value) for name, value in env.items() if value is not None}


def check_sanitizers(log):
    report = _SANITIZER_REPORT.search(log)
    assert not report, f"sanitizer report:\n{log[max(0, report.start() - 200):][:6000]}"


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def run(*args, name="rfid2mqtt", stdin=b"", env=None, status=None, timeout=2 * TIMEOUT_S, cwd=None):
    """Runs one of our programs to its end, and returns the result with its output as text.

    A crash or a sanitizer report fails, and so does any other exit status than a given `status`.
    """
    done = subprocess.run([program(name), *map(str, args)], capture_output=True, cwd=cwd,
                          input=stdin.encode() if isinstance(stdin, str) else stdin,
                          env=environment(env), timeout=timeout)
    done.stdout = done.stdout.decode()
    done.stderr = done.stderr.decode(errors="replace")
    check_sanitizers(done.stderr)
    assert done.returncode >= 0 and status in (None, done.returncode), (
        f"{name} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done


def assignments(values):
    """NAME=VALUE words, as the command lines and the simulator's control channel take them."""
    def spell(value):
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, bytes):
            return value.hex()
        if isinstance(value, (list, tuple)):
            nested = any(isinstance(item, (dict, list)) for item in value)
            return json.dumps(value) if nested else ",".join(map(spell, value))
        return json.dumps(value) if isinstance(value, dict) else str(value)

    return [f"{name}={spell(value)}" for name, value in values.items() if value is not None]


def call(port, driver, op, /, *words, allow=(), env=None, **args):
    """`rfid2mqtt call` straight to a reader. Returns the reply, whether it is ok or not.

    `words` are further flags or NAME=VALUE; the other keywords are the operation's arguments.
    """
    allowed = [word for guard in allow for word in ("--allow", guard)]
    done = run("call", "--port", port, "--driver", driver, *allowed, op, *words,
               *assignments(args), env=env)
    assert done.stdout, f"no reply, and exit status {done.returncode}:\n{done.stderr}"
    return json.loads(done.stdout)


class Process:
    """A program in the background, with its output in a file."""

    def __init__(self, argv, log_path, env=None, pipes=False, cwd=None):
        self.argv = [str(word) for word in argv]
        self.log_path = Path(log_path)
        self.env = env
        self._pipes = pipes
        self._cwd = cwd
        self._log_start = 0
        self._judged = True
        self.popen = None

    def start(self):
        """Starts it, or starts it again once it has ended."""
        assert not self.running(), "it is still running"
        with open(self.log_path, "ab") as log:
            self._log_start = log.tell()
            self.popen = subprocess.Popen(
                self.argv, env=environment(self.env), cwd=self._cwd, stderr=log,
                stdin=subprocess.PIPE if self._pipes else subprocess.DEVNULL,
                stdout=subprocess.PIPE if self._pipes else log)
        self._judged = False
        return self

    @property
    def pid(self):
        return self.popen.pid

    def running(self):
        return self.popen is not None and self.popen.poll() is None

    def log(self, all_runs=False):
        """What it has written since it was last started."""
        content = self.log_path.read_bytes() if self.popen else b""
        return content[0 if all_runs else self._log_start:].decode(errors="replace")

    def wait_log(self, pattern, timeout=TIMEOUT_S):
        """Returns the match of a regular expression, once the log has one."""
        return wait_for(lambda: re.search(pattern, self.log()), f"{pattern!r} in the log", timeout)

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=TIMEOUT_S):
        """Waits for its end, and returns the exit status for the caller to judge."""
        self._judged = True
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()
            raise AssertionError(f"{self.argv[0]} did not end:\n{self.log()[-3000:]}") from None
        finally:
            if self._pipes:
                self.popen.stdout.close()
                self.popen.stdin.close()
        check_sanitizers(self.log())
        return self.popen.returncode

    def stop(self):
        """SIGTERM, and it must exit with 0. An earlier end that nobody waited for fails too."""
        if self._judged:
            return
        # In this order: a late SIGCONT cancels the stop that LeakSanitizer waits for at exit.
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        status = self.wait()
        assert status == 0, f"{self.argv[0]} ended with {status}:\n{self.log()[-3000:]}"

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()

    def restart(self):
        self.stop()
        return self.start()

    def cpu_seconds(self):
        """The time that its living threads have run for."""
        tasks = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        exact = sum(int(task.read_text().split()[0]) for task in tasks) / 1e9
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return exact or (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def memory_kb(self, field="VmRSS"):
        """Resident memory; VmHWM gives its peak."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1])
