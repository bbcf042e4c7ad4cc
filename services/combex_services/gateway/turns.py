"""Keeps an account's requests in the order in which they came, while their handlers run side by side.

What a handler asks of books waits until the account's earlier handlers have asked theirs, or have ended. So
a handler may take its time to find its books, and must then ask them all before it waits for anything.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(slots=True)
class Turn:
    queue: deque["Turn"]
    since: float
    """When the request came."""
    actions: list[Callable[[], None]] = field(default_factory=list)
    ended: bool = False
    passed: bool = False

    async def run(self, handle: Callable[[], Awaitable[T]]) -> T:
        """Call this in a task of the request's own."""
        _CURRENT.set(self)
        try:
            return await handle()
        finally:
            self.end()

    def end(self) -> None:
        self.ended = True
        while self.queue and self.queue[0].ended:
            first = self.queue.popleft()
            first.passed = True
            for action in first.actions:
                action()


_CURRENT: ContextVar[Turn | None] = ContextVar("turn", default=None)


class Turns:
    def __init__(self) -> None:
        self._queues: dict[str, deque[Turn]] = {}

    def take(self, account: str, since: float) -> Turn:
        queue = self._queues.setdefault(account, deque())
        queue.append(Turn(queue, since))
        return queue[-1]


def in_turn(loop: asyncio.AbstractEventLoop, action: Callable[[], None]) -> None:
    """Do something after all that the account's earlier requests do in their turns."""
    turn = _CURRENT.get()
    if turn is None or turn.passed:
        action()
        return
    if not turn.actions:
        loop.call_soon(turn.end)
    turn.actions.append(action)


def give_up_turn() -> None:
    """For a handler that asks no book, so that the account's later requests do not wait for it."""
    if turn := _CURRENT.get():
        turn.end()


def waiting_since() -> float:
    turn = _CURRENT.get()
    return time.monotonic() if turn is None or turn.passed else turn.since
