"""Health that had to wait does not contradict a status that overtook it."""

import json

from harness import wait_for


def test_health_never_shows_a_state_that_a_status_has_ended(rig, subscriber):
    sim = rig.simulator("r600", ports=6, paused=True)
    readers = {f"r{index}": sim.reader_config(port=port) for index, port in enumerate(sim.ports)}
    rig.gateway({"gateway": {"health_s": 1}, "readers": readers,
                 "mqtt": {"max_publishes_per_s": 8, "max_payload_bytes": 1024}})
    for name in readers:
        subscriber.wait_state("online", name)
    subscriber.clear()
    for name in reversed(readers):
        subscriber.result("inventory.stop", reader=name)
    wait_for(lambda: all(subscriber.status(name).get("inventory") for name in readers), "statuses")

    stopped = set()
    for message in subscriber.messages():
        levels, body = message.topic.split("/"), json.loads(message.payload)
        if levels[3:] == ["status"] and body["inventory"] == "stopped":
            stopped.add(levels[2])
        elif levels[2] == "health":
            for name in stopped & set(body["readers"]):
                assert body["readers"][name]["inventory"] == "stopped"
    assert stopped == set(readers)
