"""A reader whose relay a rule closes, and the simulator's own record of that relay."""

import time

from .drivers import DRIVERS
from .gateway import merged
from .site import READER, simulate
from .waiting import wait_for

STAFF = "3034257BF7194E4000001A85"
COLLEAGUE = "3034257BF7194E4000001A86"
STRANGER = "E28011606000020000000BAD"
HOUR_MS = 3600000


def driver_named(name):
    return next(driver for driver in DRIVERS if driver.name == name)


def pulses_of(sim, pin, active_low=False, **which):
    """[on, off] in Unix seconds for each time that the pin was turned on. `off` may be None."""
    pulses = []
    for entry in sim.journal("output", **which):
        is_on = bool(pulses) and pulses[-1][1] is None
        if entry["pin"] != pin or (entry["high"] != active_low) == is_on:
            continue
        if is_on:
            pulses[-1][1] = entry["time_us"] / 1e6
        else:
            pulses.append([entry["time_us"] / 1e6, None])
    return pulses


class Barrier:
    """The rule "open" pulses the last output of "door" for the list "staff", under physics and with
    no tag in the field. `rule`, `reader` and `config` are merged into those blocks.

    With `relay`, the pin is that of a second reader of that name, an r600 that does not read.
    """

    def __init__(self, rig, driver="r600", duration_ms=100, rule=None, reader=None, config=None,
                 relay=None, gateway=None, **sim):
        self.driver = driver_named(str(driver))
        self.sim = self.relay = simulate(rig, self.driver, **{"physics": True, "tags": 0, **sim})
        self.readers = {READER: self.sim.reader_config(**(reader or {}))}
        if relay:
            self.relay = rig.simulator("r600", physics=True, tags=0)
            self.readers[relay] = self.relay.reader_config(inventory={"mode": "off"})
        self.pin = driver_named(self.relay.driver).output_pins[-1]
        self.active_low = self.pin in self.readers[relay or READER].get("active_low", ())
        pulse = {"pin": self.pin, "duration_ms": duration_ms, "reader": relay}
        base = {"readers": self.readers, "reports": {"mode": "none"},
                "lists": {"staff": {"tags": [{"epc": STAFF, "name": "Van 7"}, COLLEAGUE]}},
                "rules": {"open": merged({"when": "read", "reader": READER, "in_list": "staff",
                                          "pulse": pulse}, rule or {})}}
        self.subscriber = rig.subscriber()
        self._began_s = time.time()
        self.gateway = rig.gateway(merged(base, config or {}), **(gateway or {}))

    def wait_online(self):
        """Until the present run has all its readers."""
        stream = self.gateway.stream()
        for name in self.readers:
            wait_for(lambda: {"state": "online", "stream": stream}.items()
                     <= self.subscriber.status(name).items(), f"{name} to be online")
        return self

    def is_on(self):
        return self.relay.output(self.pin) != self.active_low

    def pulses(self):
        """Since the gateway's first start. Some readers start with their outputs on."""
        return [pulse for pulse in pulses_of(self.relay, self.pin, self.active_low)
                if pulse[0] > self._began_s]

    def events(self, **fields):
        return [event for event in self.subscriber.events("rule")
                if fields.items() <= event.items()]

    def wait_event(self, **fields):
        return wait_for(lambda: self.events(**fields),
                        lambda: f"{fields} among {self.events()[-5:]}")[0]

    def wait_first_write(self):
        """Until the gateway has put the pin at rest."""
        wait_for(lambda: any(entry["time_us"] > self._began_s * 1e6
                             for entry in self.relay.journal("output")), "a write to the pin")

    def admit(self, epc=STAFF):
        """Puts a tag in the field until it has had its pulse, and returns the event."""
        self.sim.add(epc=epc)
        event = self.wait_event(epc=epc, pulsed=True)
        self.sim.move(epc=epc, present=False)
        return event

    def wait_rest(self):
        wait_for(lambda: not self.is_on(), "the pin to rest")

    def wait_reads(self, count=5):
        """Until the reader has sent that many more."""
        self.sim.wait_reads(self.sim.control("totals")["reads"] + count)

    def assert_no_pulse(self):
        """The reply shows that the worker has had its turn."""
        self.subscriber.result("reader.info", reader=list(self.readers)[-1])
        assert self.pulses() == []


def sleep_past_the_limit():
    """A pulse begins within 1 s of its read, or not at all."""
    time.sleep(1.2)
