"""Caches of contracts. A process that runs for months clears them daily, or expired ones would fill them."""

from collections.abc import Callable
from functools import lru_cache
from typing import ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")

_clears: list[Callable[[], None]] = []


def clear_daily(clear: Callable[[], None]) -> None:
    """For a cache that lasts as long as its process."""
    _clears.append(clear)


def daily_cache(maxsize: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        cached = lru_cache(maxsize)(function)
        clear_daily(cached.cache_clear)
        return cast("Callable[P, T]", cached)

    return decorate


def clear_daily_caches() -> None:
    for clear in _clears:
        clear()
