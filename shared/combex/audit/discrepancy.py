"""How an audit fails."""

from collections.abc import Iterator
from contextlib import contextmanager


class Discrepancy(Exception):
    """The record breaks a rule. The message names the place, then the rule."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Discrepancy(otherwise)


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except Discrepancy as error:
        raise Discrepancy(f"{place}: {error}") from None
    except ArithmeticError:
        raise Discrepancy(f"{place}: an amount is not a number of a workable size") from None
