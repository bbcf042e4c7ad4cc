"""A certificate as JSON, in which every number is an integer. This is a public and a storage format."""

from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[int, Meta(ge=1)]
Ticker = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9_.]{1,16}\Z")]
LEAF = -1

MAX_BYTES = 32 * 2**20
"""About three million numbers, or a second of a checker's time. A match keeps its certificate for good."""


class Block(Struct, frozen=True, forbid_unknown_fields=True):
    """Options on one or two axes, each a basket with weights above 0, and so never negative."""

    axes: Annotated[list[dict[Ticker, Positive]], Meta(min_length=1, max_length=2)]
    legs: list[list[int]]
    """Each is the quantity sold, a slope on each axis, and a constant. A unit pays their sum, if above 0."""


class Part(Struct, frozen=True, forbid_unknown_fields=True):
    """Some legs, a tree that cuts the prices into regions, and in each region a slope for every axis."""

    denominator: Positive
    """Of every quantity and slope."""
    blocks: Annotated[list[Block], Meta(min_length=1)]
    tree: list[Annotated[int, Meta(ge=LEAF, le=MAX_BYTES)]]
    """In preorder: `LEAF`, or a leg's number, then the tree where its sum is at most 0, then at least 0."""
    leaves: list[list[int]]
    """Each is a further denominator, then the number and slope of each axis whose slope has changed."""


class Certificate(Struct, frozen=True, forbid_unknown_fields=True):
    parts: list[Part]
