"""Makers' protections in one book: how much of each is used, and what that leaves an auction."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from combex.book.state.events import Held, ProtectionFreed, ProtectionSet, ProtectionUsed
from combex.book.state.order import IMMEDIATE, OrderState
from combex.market.amounts import ZERO
from combex.market.order import Allowance
from combex.market.package import Package


class Protection(Struct, frozen=True):
    """Part of the snapshot's format."""

    setting: ProtectionSet
    trades: tuple[tuple[datetime, Decimal], ...] = ()
    """The time and quantity of each match that is still in the window, oldest first."""
    used: Decimal = ZERO
    tripped: bool = False

    def leaves_window(self, index: int) -> datetime:
        return self.trades[index][0] + timedelta(seconds=self.setting.window_seconds)


class Protections:
    """An allowance is a function of the journal alone, since the keeper journals what leaves a window."""

    def __init__(self, orders: Mapping[str, OrderState], holds: Mapping[int, Held]) -> None:
        self.by_account: dict[str, Protection] = {}
        """One that is switched off stays, so that a late copy of an earlier request is known for one."""
        self._orders, self._holds = orders, holds

    def apply(self, event: ProtectionSet | ProtectionUsed | ProtectionFreed) -> None:
        if isinstance(event, ProtectionSet):
            self.by_account[event.account] = Protection(event)
            return
        old = self.by_account[event.account]
        if isinstance(event, ProtectionUsed):
            trades = (*old.trades, (event.time, event.quantity))
            new = Protection(old.setting, trades, old.used + event.quantity, old.tripped or event.trips)
        else:
            freed = sum(quantity for _, quantity in old.trades[: event.count])
            new = replace(old, trades=old.trades[event.count :], used=old.used - freed)
        self.by_account[event.account] = new

    def is_tripped(self, account: str) -> bool:
        return account in self.by_account and self.by_account[account].tripped

    def covers(self, order: OrderState) -> bool:
        """Orders that last for one auction are left out, so that a maker can always hedge."""
        protection = self.by_account.get(order.account)
        return bool(protection and protection.setting.quantity) and order.time_in_force not in IMMEDIATE

    def counts(self, order: OrderState) -> bool:
        """A package is pulled with the rest, but no allowance limits it, and its trades use none."""
        return self.covers(order) and type(order.contract) is not Package

    def totals(self, quantities: Mapping[str, Decimal]) -> dict[str, Decimal]:
        """By account, how much of these quantities of open orders is under protection."""
        totals: dict[str, Decimal] = {}
        for order_id, quantity in quantities.items() if self.by_account else ():
            if self.counts(order := self._orders[order_id]):
                totals[order.account] = totals.get(order.account, ZERO) + quantity
        return totals

    def left(self) -> dict[str, Decimal]:
        """By account, what may still trade. A hold counts as traded until it is decided."""
        left = {
            account: ZERO if each.tripped else each.setting.quantity - each.used
            for account, each in self.by_account.items()
            if each.setting.quantity
        }
        for hold in self._holds.values():
            for account, held in self.totals(hold.quantities).items():
                left[account] -= hold.allowances.get(account, held)
        return {account: max(quantity, ZERO) for account, quantity in left.items()}

    def for_hold(self, quantities: Mapping[str, Decimal]) -> dict[str, Decimal]:
        """By account, the most that could trade out of a hold of these quantities."""
        totals = self.totals(quantities)
        left = self.left() if totals else {}
        return {account: min(total, left[account]) for account, total in totals.items()}

    def permits(self, quantities: Mapping[str, Decimal]) -> bool:
        return self.for_hold(quantities) == self.totals(quantities)


def allowances_of(orders: Iterable[OrderState], left: Mapping[str, Decimal]) -> tuple[Allowance, ...]:
    """What a solver sees of protections: no accounts, and none that these orders could not exceed."""
    covered: dict[str, list[OrderState]] = {account: [] for account in sorted(left)}
    for order in orders if left else ():
        if (
            order.account in covered
            and order.time_in_force not in IMMEDIATE
            and type(order.contract) is not Package
        ):
            covered[order.account].append(order)
    return tuple(
        Allowance(tuple([order.order_id for order in own]), left[account])
        for account, own in covered.items()
        if sum([order.leaves_quantity for order in own]) > left[account]
    )
