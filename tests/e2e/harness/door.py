"""A simulated R-600 named "door" behind a gateway that is online."""

from .drivers import DRIVERS
from .site import Site
from .waiting import wait_for

R600 = next(driver for driver in DRIVERS if driver.name == "r600")


def door(rig, config=None, reader=None, **sim):
    return Site(rig, R600, reader, config, **sim).wait_online()


def restart(site, crash=False):
    """Returns once the new run is online with its reader."""
    stream = site.subscriber.status()["stream"]
    site.gateway.kill() if crash else site.gateway.stop()
    site.gateway.start()
    for topic in (site.subscriber.topic("status"), site.subscriber.topic("status", "door")):
        wait_for(lambda: (status := site.subscriber.payloads(topic)[-1])["stream"] != stream
                 and status["state"] == "online", f"{topic} of the new run")
