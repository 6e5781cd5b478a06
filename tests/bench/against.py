"""This gateway beside an earlier one, in turns, with the same simulator.

    against.py EARLIER_PROGRAM [MEASURE...]

Each ratio is ours to the earlier one's, and each figure is a cost, so under 1 is better.
"""

import statistics
import sys

import bench_command
import bench_gateway
import bench_outbox
import bench_peers
import bench_tracking
from contenders import CONTENDERS, OURS
from harness import Rig
from harness import gateway as harness_gateway
from harness.process import program
from tap import print_table

TURNS = 5


def steady():
    result = bench_peers.Result()
    bench_peers.measure_steady(CONTENDERS[OURS], result)
    return {"2,000 reads/s: CPU a read, µs": result.cpu_us,
            "2,000 reads/s: memory, MB": result.memory_mb,
            "2,000 reads/s: p99, ms": result.loaded_p99_ms,
            "Lone read, ms": result.lone_ms}


def flat_out():
    result = bench_peers.Result()
    bench_peers.measure_flat_out(CONTENDERS[OURS], result)
    return {"Flat out: µs a read": 1e6 / result.most_per_s}


def idle():
    return {"Polling an empty field: % of a core": bench_gateway.idle_share("poll")}


def many():
    _, share, memory_mb = bench_gateway.many_readers(256)
    return {"256 readers: % of a core": share, "256 readers: peak memory, MB": memory_mb}


def outbox():
    with Rig() as rig:
        backlog = bench_outbox.backlog(rig, bench_outbox.READS // 2)
    return {"Draining: µs a read": 1e6 / backlog.per_s, "Draining: CPU, s": backlog.cpu_s,
            "Draining: peak memory, MB": backlog.draining_mb,
            "On disk: bytes a read": backlog.bytes_a_read}


def tracking():
    costs, resident = bench_tracking.whole_gateway(bench_tracking.MANY, "both")
    return {"200,000 tags at 100,000 reads/s: ns a read": costs[bench_tracking.FLOOD_RATE],
            "200,000 tags: memory, MB": resident / 2 ** 20}


def command():
    with Rig() as rig:
        bench_command.start(rig)
        times = bench_command.round_trips_ms(rig, "rfid/gw/door", bench_command.PAUSE_S,
                                             bench_command.COMMANDS)
    return {"`tag.read` to its reply, ms": statistics.median(times)}


MEASURES = {measure.__name__: measure
            for measure in (steady, flat_out, idle, many, outbox, tracking, command)}


def rows(measure, earlier):
    figures = {earlier: [], program(): []}
    for turn in range(TURNS):
        for path in list(figures)[::-1 if turn % 2 else 1]:
            harness_gateway.program = lambda: path
            figures[path].append(measure())
    theirs, ours = figures.values()
    for name in ours[0]:
        ratios = sorted(new[name] / old[name] for new, old in zip(ours, theirs))
        yield (name, *(f"{statistics.median(turn[name] for turn in turns):.4g}"
                       for turns in (theirs, ours)),
               f"{statistics.median(ratios):.2f}", f"{ratios[0]:.2f} to {ratios[-1]:.2f}")


if __name__ == "__main__":
    print_table(["Measure", "Earlier", "Ours", "Median ratio", "Range"],
                (row for name in sys.argv[2:] or MEASURES
                 for row in rows(MEASURES[name], sys.argv[1])))
