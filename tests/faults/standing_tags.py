"""Tags that never move, under physics: none may depart, unless the reader's status warns of it."""

import collections

from harness import wait_for
from harness.site import simulate

Case = collections.namedtuple("Case", "mode session target")


def cases_of(driver, targets=(None,)):
    sessions = range(4) if driver.has_sessions else [None]
    return [Case(mode, session, target) for mode in driver.modes for session in sessions
            for target in (targets if driver.has_sessions and driver.has_target else [None])]


class Shelves:
    """One gateway with a reader for each case, and `tags` standing tags at each."""

    def __init__(self, rig, driver, cases, tags, presence=None, seed=1):
        self.subscriber = rig.subscriber(topics=("rfid/gw/presence", "rfid/gw/+/status"))
        self.names = {case: "-".join(str(part) for part in case if part is not None)
                      for case in cases}
        self.sims, readers = {}, {}
        for index, case in enumerate(cases):
            sim = self.sims[case] = simulate(rig, driver, physics=True, tags=tags, log=False,
                                             seed=seed + index, gather_ms=20)
            settings = {"session": case.session, "target": case.target}
            readers[self.names[case]] = sim.reader_config(
                inventory={"mode": case.mode},
                settings={key: value for key, value in settings.items() if value is not None})
        self.standing = {case: sim.epcs() for case, sim in self.sims.items()}
        self.gateway = rig.gateway({"reports": {"mode": "none"}, "presence": presence or {},
                                    "readers": readers})
        for name in self.names.values():
            self.subscriber.wait_state("online", name)

    def warning(self, case):
        return self.subscriber.status(self.names[case]).get("warning")

    def had(self, type, epcs):
        """Those of the EPCs that have had such a presence event."""
        return epcs & {event["epc"] for event in self.subscriber.events(type, leaf="presence")}

    def see_a_visitor_depart(self):
        """At each reader with no warning. It has then looked for `depart_ms` more."""
        sims = [sim for case, sim in self.sims.items() if not self.warning(case)]
        visitors = {sim: sim.add()["epc"] for sim in sims}
        epcs = set(visitors.values())
        wait_for(lambda: self.had("arrived", epcs) == epcs, "the visitors' arrival")
        for sim, epc in visitors.items():
            sim.move(epc=epc, present=False)
        wait_for(lambda: self.had("departed", epcs) == epcs, "the visitors' departure")
