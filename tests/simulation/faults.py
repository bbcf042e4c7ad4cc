"""Every choice of a run, drawn from its seed."""

import random
from collections import Counter

STORM_SECONDS = 7.0
"""Faults stop after this much virtual time."""

_RATES = {
    "message dropped": 0.12,
    "message repeated": 0.12,
    "message delayed": 0.12,
    "write timed out, not stored": 0.03,
    "write timed out, stored": 0.03,
    "write timed out, stored later": 0.03,
    "storage full": 0.005,
    "stale read": 0.3,
    "crash": 0.005,
    "freeze": 0.005,
    "shutdown": 0.002,
    "clearer crash": 0.1,
    "wrong proposal": 0.7,
    "verifier crash": 0.05,
    "verifier slow": 0.05,
}
_MOST_FAILURES = 2
"""One more could have a market set aside, and then it need not clear."""


class Faults:
    """Each seed has its own mix: with every fault always on, few runs would get as far as a commit."""

    def __init__(self, seed, loop):
        self.random = random.Random(seed)
        self.counts = Counter()
        self.storm_begins = 0.0
        self._loop = loop
        self._rates = {name: rate * self.random.choice([0, 0.3, 1]) for name, rate in _RATES.items()}

    @property
    def raging(self):
        return 0 <= self._loop.time() - self.storm_begins < STORM_SECONDS

    def strikes(self, name, boost=1):
        if self.random.random() < boost * self._rates[name] and self.raging:
            self.counts[name] += 1
            return True
        return False

    def fails_an_attempt(self, name, boost=1):
        failures = self.counts["wrong proposal"] + self.counts["verifier crash"]
        return failures < _MOST_FAILURES and self.strikes(name, boost)

    def latency(self):
        return self.random.uniform(0.001, 0.02)

    def deliveries(self):
        """After how long each copy of a message arrives. Even prompt ones overtake each other."""
        if self.strikes("message dropped"):
            return []
        first = self.random.uniform(0, 3) if self.strikes("message delayed") else self.latency()
        return [first, self.random.uniform(0, 3)] if self.strikes("message repeated") else [first]
