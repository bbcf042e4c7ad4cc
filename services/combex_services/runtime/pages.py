"""Fitting lists into messages."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from combex.protocol.codec import encode

T = TypeVar("T")

PAGE_BYTES = 900_000  # Leaves room for an envelope in NATS's 1 MB message.


def paginate(items: Sequence[T]) -> Iterator[tuple[Sequence[T], bytes]]:
    """Cut a list into runs that each fit in a message, and give each with its JSON. There is at least one."""
    data = encode(items)
    if len(data) <= PAGE_BYTES or len(items) <= 1:
        yield items, data
        return
    size = max(1, len(items) // (len(data) // PAGE_BYTES + 1))
    for start in range(0, len(items), size):
        yield from paginate(items[start : start + size])


def first_page(items: Sequence[T]) -> list[T]:
    return list(next(paginate(items))[0])
