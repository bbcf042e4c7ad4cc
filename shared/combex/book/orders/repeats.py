"""Telling the copies of a request that has no order id to go by: a mass cancel, a halt or a resumption."""

import hashlib

from msgspec import json

from combex.book.commands import MassCancel, Request, SetHalted, account_of
from combex.book.state.receipts import Receipts
from combex.book.unit_of_work import UnitOfWork


def first_outcome(work: UnitOfWork, request: Request, command: MassCancel | SetHalted) -> int | None:
    """The number that was noted when the request was obeyed, or None if it has not been."""
    return work.book.receipts.obeyed.get(account_of(command), {}).get(_key(request, command))


def note_outcome(work: UnitOfWork, request: Request, command: MassCancel | SetHalted, count: int = 0) -> None:
    work.acknowledge(Receipts(obeyed={account_of(command): {_key(request, command): count}}))


def _key(request: Request, command: MassCancel | SetHalted) -> str:
    """The terms count too, so an id that is used again for something else is obeyed."""
    named = command if command.request_id else (request.sender, request.ticket)
    return hashlib.sha256(json.encode(named)).hexdigest()[:16]
