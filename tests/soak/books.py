"""The soak's accounts: what each simulated reader sent, against what a consumer was told.

Sent is every read that the simulator's log shows as put on the line whole. The books are closed
after each round at the first read of a marker tag, which is the same point in the log and in the
reports, so reading never has to pause.
"""

import collections
import json
import sys

from harness import Subscriber

NEVER_WHOLE = "the simulator damaged the frame, or had no host to send it to"
IN_FLIGHT = "on the line at the moment it was unplugged"
UNDER_NOISE = "inside a false frame that junk or a flipped bit began"
STALLED = "in a split frame whose rest came too late, as on an overloaded machine"
SEARCHED = "answered a tag command's search for its tag, and so was no inventory"
REFETCHED = "in a round's rest after a reader's buffer was fetched twice, which blurs the log"

# The most that one fault is excused: a second of reading, two frames of the largest size, and the
# 64 listings of a field of 12 that two commands' searches can take.
MOST_EXCUSED = {IN_FLIGHT: 50, UNDER_NOISE: 32, STALLED: 32, SEARCHED: 64 * 12}

# Why, and between which two places in the log, reads may be missing.
Excuse = collections.namedtuple("Excuse", "reason start end")
NO_EXCUSE = Excuse(None, 0, 0)


def _essence(read):
    return read["epc"], read.get("count", 1)


def _is_subsequence(reports, reads):
    """A report of None is a number that a gap declared, and stands for any read."""
    rest = iter(reads)
    return all(any(report in (read, None) for read in rest) for report in reports)


def _agrees(sent, told, excuse):
    missing = len(sent) - len(told)
    if not 0 <= missing <= MOST_EXCUSED.get(excuse.reason, 0):
        return False
    end = min(excuse.end, len(sent))
    start = end - missing if excuse.reason == IN_FLIGHT else excuse.start
    return (0 <= start <= end - missing and _is_subsequence(told[:start], sent[:start])
            and _is_subsequence(told[start:end - missing], sent[start:end])
            and _is_subsequence(told[end - missing:], sent[end:]))


class Consumer(Subscriber):
    """A persistent session that hands its messages over instead of keeping them."""

    def __init__(self, port):
        self.inbox = collections.deque()
        super().__init__(port, ("rfid/gw/+/tags", "rfid/gw/events"), persistent=True)

    def _on_message(self, _client, _data, message):
        self.inbox.append(message.payload)


class BufferWatch:
    """Finds where a buffer was fetched again with no clearing between, as after a damaged reply.
    The same reads are then in the log twice, or are reported later with their counts added up."""

    def __init__(self, fetch_code, clear_code):
        self._fetch_code, self._clear_code = fetch_code, clear_code
        self._fetched_at = None
        self._pairs = []

    def note(self, request, place):
        """With no clearing command, a fetch clears, and one whose last byte is 01 repeats."""
        if request["code"] == self._clear_code:
            self._fetched_at = None
        elif request["code"] == self._fetch_code:
            is_repeat = self._clear_code or request["data"].endswith("01")
            if self._fetched_at is not None and is_repeat:
                self._pairs.append((self._fetched_at, place))
            self._fetched_at = place

    def close(self, end):
        """The place of the first such fetch before `end`, or None. Places then count from `end`."""
        start = min((max(first, 0) for first, _ in self._pairs if first < end), default=None)
        self._pairs = [(first - end, again - end) for first, again in self._pairs if again >= end]
        if self._fetched_at is not None:
            self._fetched_at -= end
        return start


class Account:
    """One reader. A fault that can keep reads from being reported sets `excuse` for its round."""

    def __init__(self, name, sim, buffer_codes=(None, None)):
        self.name = name
        self.sim = sim
        self.totals = collections.Counter()
        self.excluded = collections.Counter()
        self.excuse = NO_EXCUSE
        self._buffer = BufferWatch(*buffer_codes)
        self._offset = 0
        self._sent = []
        self._closed_seq = 0
        self._received = {}
        self._declared = set()

    def receive(self, tag):
        if tag["seq"] <= self._closed_seq:
            self.totals["repeats"] += 1
            return
        self.totals["repeats"] += tag["seq"] in self._received
        first = self._received.setdefault(tag["seq"], _essence(tag))
        assert first == _essence(tag), f"{self.name}: the repeat {tag} differs from {first}"

    def declare(self, gap):
        self._declared.update(range(max(gap["first_seq"], self._closed_seq + 1),
                                    gap["last_seq"] + 1))

    def place(self):
        """How many reads it has sent in this round."""
        self._read_log()
        return len(self._sent)

    def _read_log(self):
        self.sim.control("totals")  # the log is written out before each answer
        with open(self.sim.journal_path, "rb") as log:
            log.seek(self._offset)
            lines = log.read().split(b"\n")[:-1]
        self._offset += sum(map(len, lines)) + len(lines)
        for entry in json.loads(b"[" + b",".join(lines) + b"]"):
            if entry["type"] == "request":
                self._buffer.note(entry, len(self._sent))
            elif entry.get("lost"):
                self.excluded[NEVER_WHOLE] += 1
            elif entry["type"] == "read":
                self._sent.append(_essence(entry))

    def latest_seq(self):
        return max(self._received, default=self._closed_seq)

    def seq_of(self, marker):
        """The number of the marker's first report, once every number before it is explained."""
        seq = min((seq for seq, (epc, _) in self._received.items() if epc == marker), default=None)
        earlier = range(self._closed_seq + 1, seq or 0)
        whole = all(each in self._received or each in self._declared for each in earlier)
        return seq if whole else None

    def close(self, marker):
        """Settles everything before the marker, and fails unless it adds up."""
        self._read_log()
        numbers = range(self._closed_seq + 1, self.seq_of(marker))
        told = [self._received.pop(seq, None) for seq in numbers]
        end = [epc for epc, _ in self._sent].index(marker)
        sent, self._sent = self._sent[:end], self._sent[end:]
        sent, told = self._before_refetch(sent, told)
        assert _agrees(sent, told, self.excuse), self._difference(sent, told)
        if len(sent) > len(told):
            self.excluded[self.excuse.reason] += len(sent) - len(told)
            print(f"  {self.name}: {len(sent) - len(told)} {self.excuse.reason}", file=sys.stderr)
        self.totals.update(logged=end, declared=told.count(None),
                           received=len(told) - told.count(None))
        self._declared.difference_update(numbers)
        self._closed_seq += len(numbers)
        self.excuse = NO_EXCUSE

    def _before_refetch(self, sent, told):
        """Leaves out the rest of a round from where a buffer was fetched twice."""
        start = self._buffer.close(len(sent))
        if start is None:
            return sent, told
        start = min(start, len(told), self.excuse.start if self.excuse.reason else start)
        self.excluded[REFETCHED] += len(sent) - start
        self.totals["not_compared"] += len(told) - start
        self.excuse = NO_EXCUSE
        return sent[:start], told[:start]

    def _difference(self, sent, told):
        at = next((at for at, (read, report) in enumerate(zip(sent, told))
                   if report not in (read, None)), min(len(sent), len(told)))
        return (f"{self.name} sent {len(sent)} reads, and {len(told)} were received or declared. "
                f"From seq {self._closed_seq + at + 1} it sent {sent[at:at + 3]}, "
                f"and the reports are {told[at:at + 3]}. {self.excuse}")


class Books:
    """The accounts by reader name, kept up from a consumer."""

    def __init__(self, consumer, accounts):
        self.accounts = {account.name: account for account in accounts}
        self._consumer = consumer
        self._stream = None

    def take_messages(self):
        while self._consumer.inbox:
            batch = json.loads(self._consumer.inbox.popleft())
            self._stream = self._stream or batch["stream"]
            assert batch["stream"] == self._stream, "the gateway began a new stream"
            for tag in batch.get("tags", ()):
                self.accounts[batch["reader"]].receive(tag)
            for event in batch.get("events", ()):
                if (event["type"], event.get("kind")) == ("gap", "tags"):
                    self.accounts[event["reader"]].declare(event)

    def unsettled(self, marker):
        """The readers whose marker, or something before it, has yet to come."""
        self.take_messages()
        return [name for name, account in self.accounts.items() if not account.seq_of(marker)]

    def total(self, counter):
        return sum((getattr(account, counter) for account in self.accounts.values()),
                   collections.Counter())
