"""A presence.bin of format 1, as the last release that wrote that format left it."""

import json
import shutil

from harness import ROOT, wait_for

FIXTURES = ROOT / "tests/fixtures"
ZONES = {"inside": ["door:1", "shelf"], "outside": ["door:2"]}


def listed(subscriber):
    """Without `last_seen`, which is not kept where the test's clock is behind the file's."""
    return sorted(({key: value for key, value in tag.items() if key != "last_seen"}
                   for tag in subscriber.result("presence.list")["tags"]),
                  key=lambda tag: tag["epc"])


def test_format_1_opens_whole_and_is_saved_as_format_2(rig, subscriber):
    """The .json is what that release lists from the file. With no reader there, nothing departs."""
    expected = json.loads((FIXTURES / "presence-1-two-readers.json").read_text())
    readers = {name: {"driver": "r600", "port": f"/nonexistent/{name}"}
               for name in ("shelf", "door")}
    gateway = rig.gateway({"readers": readers, "presence": {"zones": ZONES}}, start=False)
    gateway.state_dir.mkdir()
    stored = gateway.state_dir / "presence.bin"
    shutil.copy(FIXTURES / "presence-1-two-readers.bin", stored)

    for run, version in enumerate((1, 2), 1):
        assert stored.read_bytes()[:5] == b"R2MP" + bytes([version])
        gateway.start()
        wait_for(lambda: len(subscriber.events("started")) == run, "the start")
        assert listed(subscriber) == expected
        gateway.stop()
    assert not subscriber.events(leaf="presence")
    assert not subscriber.events("state_lost")
