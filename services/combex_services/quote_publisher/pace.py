"""How long quoting rests between rounds."""

import asyncio
import time

MIN_REST_SECONDS = 0.1  # Lets changes gather, however cheap the quotes are.
_MAX_REST_SECONDS = 5.0  # Bounds how stale a large market's quotes get.
_REST_FACTOR = 9
_CHAINS_SHARE = 0.1  # Of one core. Thirty real chains in whole lots are then solved every several seconds.
_BURST_SECONDS = 1.0  # Of solving: a quiet market, or those thirty chains at the open, need not wait.


def rest_seconds(cost_seconds: float, most: float = _MAX_REST_SECONDS) -> float:
    """Rest nine times as long as the work took, so that it has a tenth of a solver's time."""
    return min(most, max(MIN_REST_SECONDS, _REST_FACTOR * cost_seconds))


class Budget:
    """The solver's time for all chains together. Their own rests would let ten markets fill a core."""

    def __init__(self) -> None:
        self._repaid_at = 0.0

    def spend(self, seconds: float) -> None:
        self._repaid_at = max(self._repaid_at, time.monotonic()) + seconds / _CHAINS_SHARE

    async def wait(self) -> None:
        while (seconds := self._repaid_at - _BURST_SECONDS / _CHAINS_SHARE - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(seconds)
