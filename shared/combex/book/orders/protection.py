"""Maker protection: setting it, counting trades against it, and letting them leave its window."""

from collections.abc import Mapping
from decimal import Decimal

from combex.book.answers import Protected
from combex.book.commands import Protect, ResetProtection
from combex.book.state.book import Book
from combex.book.state.events import ProtectionFreed, ProtectionSet, ProtectionUsed
from combex.book.state.order import OrderState
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ONE, ZERO
from combex.market.rejection import Code, Rejected

_CRUMB = Decimal("0.001")
"""In fine lots, rounding a match may leave this much of a protection. It counts as used up."""


def protect(work: UnitOfWork, command: Protect | ResetProtection) -> Protected:
    """A copy of a request changes nothing, or a late one would reset a protection that has tripped since."""
    name, old = work.book.name, work.book.protections.by_account.get(command.account)
    if old is not None and command.sequence < old.setting.sequence:
        reason = f"sequence {command.sequence} is below that of your last for {name}, {old.setting.sequence}"
        raise Rejected(Code.SUPERSEDED, "sequence", reason)
    if isinstance(command, Protect):
        quantity, seconds = command.quantity, command.window_seconds
    elif old is not None and old.setting.quantity:
        quantity, seconds = old.setting.quantity, old.setting.window_seconds
    else:
        raise Rejected(Code.INVALID_VALUE, "underlying", f"you have no protection in {name} to reset")
    setting = ProtectionSet(command.account, command.sequence, quantity, seconds)
    if old is None or command.sequence > old.setting.sequence:
        work.record(setting)
    elif setting != old.setting:
        reason = f"sequence {command.sequence} was used for another protection; choose a higher one"
        raise Rejected(Code.DUPLICATE_ID, "sequence", reason)
    return Protected(name, quantity, seconds)


def require_untripped(book: Book, account: str) -> None:
    if book.protections.is_tripped(account):
        reason = f"your protection in {book.name} has tripped; reset it to quote or rest orders again"
        raise Rejected(Code.PROTECTION_TRIPPED, None, reason)


def count_trades(work: UnitOfWork, totals: Mapping[str, Decimal]) -> list[OrderState]:
    """Count one match, by account. Returns the orders to pull, of those whose protection it uses up."""
    book, pulled = work.book, list[OrderState]()
    for account, traded in totals.items():
        protection = book.protections.by_account[account]
        quantity = protection.setting.quantity
        left = max(quantity - protection.used - traded, ZERO)
        trips = left < max(work.rules.lot, _CRUMB * min(quantity, ONE))
        work.record(ProtectionUsed(account, work.time, traded, trips))
        if trips:
            work.note("protection_tripped", account=account)
            pulled += filter(book.protections.covers, book.accounts[account].open.values())
    return sorted(pulled, key=lambda order: (order.priority, order.order_id))


def free_what_has_passed(work: UnitOfWork) -> None:
    for account, protection in list(work.book.protections.by_account.items()):
        count = 0
        while count < len(protection.trades) and work.has_come(protection.leaves_window(count).timestamp()):
            count += 1
        if count:
            work.record(ProtectionFreed(account, count))
