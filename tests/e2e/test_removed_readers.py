"""What stays of a removed reader once its reports have been sent."""

from harness import wait_for


def test_numbers_go_on_after_a_removal_and_are_in_the_next_started_event(rig, subscriber):
    gateway = rig.gateway({"readers": {}, "remote": {"ports": [f"{rig.folder}/*/tty*"]}})
    subscriber.wait_state("online")
    for total in (5, 10):
        sim = rig.simulator("r600", reads=5)
        subscriber.result("config.patch", {"patch": {"readers": {"door": sim.reader_config()}}})
        subscriber.wait_tags(total)
        subscriber.result("config.patch", {"patch": {"readers": {"door": None}}})
        wait_for(lambda: subscriber.status("door") == {}, "its status to be cleared")
    assert [tag["seq"] for tag in subscriber.tags()] == list(range(1, 11))

    gateway.stop()
    gateway.start()
    started = wait_for(lambda: subscriber.events("started")[1:])[0]
    assert started["previous_last_seq"]["rfid/gw/door/tags"] == 10
