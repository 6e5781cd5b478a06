"""How long the fleet commands take with 100 gateways, each with a reader that is reading.

Ten are offline, one has a patch that hides the overlay, and one has a reader that refuses it.
"""

import collections
import signal
import statistics
import time

from harness import Rig
from harness.fleet import Operator, member, states, wait_ready
from harness.remote import power

GATEWAYS = 100
TURNS = 11
EXPECTED = {"applied": 88, "overridden": 1, "rejected": 1, "offline": 10}


def main():
    with Rig() as rig:
        subscriber = rig.subscriber(topics=["rfid/+/status", "rfid/+/+/status", "rfid/+/config",
                                            "rfid/+/reply"])
        sim = rig.simulator(ports=GATEWAYS, tags=1, rate=2, log=False)
        readers = [sim.reader_config(port=port) for port in sim.ports]
        readers[7] = {"port": rig.simulator("qr4431", tags=1, rate=2, log=False).port}
        gateways = [member(rig, f"dock-{number}", readers={"door": reader})
                    for number, reader in enumerate(readers)]
        wait_ready(subscriber, *gateways)
        subscriber.result("config.patch", {"patch": power(21)}, gateway="dock-42")
        for gateway in gateways[90:]:
            gateway.kill()
            subscriber.wait_state("offline", gateway=gateway.id)

        operator = Operator(rig)
        seconds = collections.defaultdict(list)

        def timed(name, command, *words, status):
            began = time.perf_counter()
            done = command(*words, status=status)
            seconds[name].append(time.perf_counter() - began)
            return done

        for turn in range(TURNS):
            done = timed("rollout", operator.rollout, power(31 + turn % 2, "*"), status=1)
            assert collections.Counter(states(done).values()) == EXPECTED, done.stdout
            assert len(timed("fleet", operator.fleet, status=0).gateways) == GATEWAYS
            assert len(timed("call", operator.call, "gateway.info", status=1).gateways) == 90
        for gateway in gateways[:90]:
            gateway.signal(signal.SIGTERM)
        assert not any([gateway.wait() for gateway in gateways[:90]])

        print("| Command | Median, s | Worst, s |\n|---|---:|---:|")
        for name, times in seconds.items():
            print(f"| `{name}` | {statistics.median(times):.2f} | {max(times):.2f} |")


if __name__ == "__main__":
    main()
