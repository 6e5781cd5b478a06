"""`rfid2mqtt run`, from a configuration given as a dict."""

import json
import signal

from .process import Process, program

GATEWAY_ID = "gw"


def merged(base, patch):
    """JSON Merge Patch: None removes a key."""
    if not isinstance(patch, dict):
        return patch
    result = dict(base) if isinstance(base, dict) else {}
    for key, value in patch.items():
        if value is None:
            result.pop(key, None)
        else:
            result[key] = merged(result.get(key), value)
    return result


class Gateway(Process):
    """`config` is merged over the id "gw", a state folder of its own and the broker's `url`.

    `args` are further flags, and `wrapper` is a command that runs the program.
    """

    def __init__(self, folder, config, url=None, args=(), env=None, wrapper=()):
        self.folder = folder
        self.config_path = folder / "config.json"
        self.config = {"gateway": {"id": GATEWAY_ID, "state_dir": str(folder / "state")},
                       "mqtt": {"url": url}}
        self.configure(config)
        super().__init__([*wrapper, program(), "run", "-c", self.config_path, *args],
                         folder / "gateway.log", env)

    @property
    def id(self):
        return self.config["gateway"].get("id")

    @property
    def state_dir(self):
        return self.folder / self.config["gateway"]["state_dir"]

    def stream(self):
        """Of its present run, once that has begun."""
        return self.wait_log(r"its stream is (\w+)")[1]

    def configure(self, patch):
        """Merges into the file, for the next start or reload."""
        self.config = merged(self.config, patch)
        self.config_path.write_text(json.dumps(self.config, indent=2))

    def reload(self, patch=None):
        self.configure(patch or {})
        self.signal(signal.SIGHUP)
