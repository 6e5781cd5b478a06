"""Remote configuration as an operator uses it, through a Subscriber."""

from .waiting import wait_for


def patch(subscriber, change, **args):
    """The reply, ok or not."""
    return subscriber.command("config.patch", {"patch": change, **args})


def patched(subscriber, change, **args):
    """The result of a patch that must be accepted."""
    return subscriber.result("config.patch", {"patch": change, **args})


def refusal(subscriber, change, **args):
    """The code and the message with which a patch must be refused."""
    reply = patch(subscriber, change, **args)
    assert not reply["ok"], reply
    return reply["error"]["code"], reply["error"]["message"]


def shown(subscriber):
    """What config.get gives, without what tells of rejections."""
    result = subscriber.result("config.get")
    result.pop("last_rejection", None)
    result["overlays"] = [each for each in result["overlays"] if each["state"] != "rejected"]
    return result


def in_force(subscriber):
    return shown(subscriber)["config"]


def desire(subscriber, revision, config, owner="gw"):
    subscriber.publish(f"rfid/{owner}/desired", {"revision": revision, "config": config},
                       retain=True)


def power(dbm, reader="door"):
    """An overlay that sets a reader's power."""
    return {"readers": {reader: {"settings": {"power_dbm": dbm}}}}


def start(gateway, subscriber):
    """Starts the gateway, or starts it again, and waits until it takes commands."""
    earlier = {status["stream"] for status in subscriber.payloads("rfid/gw/status")}
    gateway.restart()
    wait_for(lambda: subscriber.status().get("state") == "online"
             and subscriber.status()["stream"] not in earlier, "the gateway to start")
    return gateway
