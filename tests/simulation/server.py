"""The NATS server, as far as the exchange relies on it. It never loses what it has stored."""

import itertools
from collections import Counter, defaultdict
from contextvars import Context
from functools import cache
from types import SimpleNamespace

from combex_services.runtime import names
from combex_services.runtime.storage.store import Conflict, Stored

LEASE_SECONDS = 1.5
"""Far shorter than the real one, so that keepers are often deposed."""


@cache
def fits(pattern, subject):
    return subject.startswith(pattern[:-1]) if pattern[-1] in "*>" else subject == pattern


@cache
def stream_of(subject):
    first, _, rest = subject.partition(".")
    return f"OBJ_{rest.partition('.')[0]}" if first == "$O" else first.upper()


class Server:
    def __init__(self, loop, faults):
        self.loop, self.faults = loop, faults
        self.streams = defaultdict(list)
        self.heads = Counter()
        self.journal = []
        """Every entry ever stored, trimmed or not."""
        self.requests = []
        """All that was ever asked of keepers, each after the length of the journal at the time."""
        self.subscriptions = []
        self.gateways = {}
        """By name, the subscription on which each hears users."""
        self.inboxes = itertools.count()
        self._last = {}
        self._leases = {}
        self._context = Context()

    def later(self, seconds, action, *arguments):
        """What the server does goes on while any process is frozen."""
        self.loop.call_later(seconds, action, *arguments, context=self._context)

    def publish(self, subject, data, headers, reply=""):
        message = SimpleNamespace(subject=subject, data=data, headers=headers)
        if data.startswith(b'{"type":"Requests"'):
            self.requests.append((len(self.journal), data))
        listeners = [each for each in self.subscriptions if fits(each.pattern, subject)]
        for subscription in listeners:
            for seconds in self.faults.deliveries():
                self.loop.call_later(seconds, subscription.receive, message, context=subscription.context)
        if reply and not listeners:
            self.publish(reply, b"", {"Status": "503"})

    def append(self, subject, data, headers, expected):
        last = self.last(subject)
        if expected != (last.sequence if last else 0):
            raise Conflict(subject)
        stream = stream_of(subject)
        self.heads[stream] += 1
        stored = self._last[subject] = Stored(self.heads[stream], subject, headers, data)
        self.streams[stream].append(stored)
        if stream == names.Stream.JOURNAL:
            self.journal.append(stored)
        if stream in (names.Stream.JOURNAL, names.Stream.FILLS):
            origin = {"Nats-Sequence": str(stored.sequence), "Nats-Subject": subject}
            self.publish(names.live(subject), data, headers | origin)
        return stored.sequence

    def overwrite(self, subject, data):
        if stream_of(subject) == names.Stream.LEASES:
            self._leases[subject] = self.loop.time() + LEASE_SECONDS
        else:
            self._last[subject] = Stored(1, subject, {}, data)

    def purge(self, stream, subject, before):
        self._leases.pop(subject, None)
        self.streams[stream] = [
            each
            for each in self.streams[stream]
            if each.subject != subject or (before and each.sequence >= before)
        ]
        if before is None:
            self._last.pop(subject, None)

    def last(self, subject):
        return self._last.get(subject)

    def read(self, stream, pattern, after, most):
        found = [
            each for each in self.streams[stream] if each.sequence > after and fits(pattern, each.subject)
        ]
        if found and self.faults.strikes("stale read"):
            found = found[: self.faults.random.randrange(len(found))]
        return found[:most]

    def subjects(self, stream, pattern):
        if stream == names.Stream.LEASES:
            return sorted(subject for subject, end in self._leases.items() if end > self.loop.time())
        return sorted(each for each in self._last if stream_of(each) == stream and fits(pattern, each))
