"""How a process shares the machine, and how often it stops to collect garbage."""

import gc

SOLVER_NICENESS = 5
"""On a busy machine, taking orders comes first. An auction that starts later just has more of them in it."""
PUBLISHER_NICENESS = 5
"""Below taking orders, yet level with auctions, which must not hold up depth."""


def collect_garbage_rarely() -> None:
    """Messages make many objects and few cycles, so by default the collector mostly rescans the modules."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
