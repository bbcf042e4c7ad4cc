"""A book: the sum of its journal."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from combex.book.messages import Decision
from combex.book.names import issuer
from combex.book.state.account import AccountOrders
from combex.book.state.custody import Custody
from combex.book.state.events import (
    Auctioned,
    Delisted,
    Delivered,
    Entry,
    Event,
    HaltChanged,
    Held,
    Matched,
    OrderChanged,
    ProtectionFreed,
    ProtectionSet,
    ProtectionUsed,
    Quoted,
    QuotesForgotten,
    Refused,
    Released,
)
from combex.book.state.holdings import Holdings
from combex.book.state.margin_events import CustodyEvent, HoldingsEvent
from combex.book.state.order import IMMEDIATE, ExecType, OrderState, OrderStatus
from combex.book.state.protection import Protections, allowances_of
from combex.book.state.receipts import Receipts
from combex.market.amounts import ZERO
from combex.market.conversion import Conversion
from combex.market.order import Allowance, Order


class Corrupt(Exception):
    """An invariant of the book is broken. Going on could lose money, so the book stops."""


class Book:
    def __init__(self, name: str) -> None:
        self.name = name
        self.sequence = 0
        self.halted = False
        self.conversions: dict[str, Conversion] = {}
        self.receipts = Receipts()
        self.orders: dict[str, OrderState] = {}
        self.markets: dict[date, dict[str, OrderState]] = {}
        """The open orders of each expiry, by priority."""
        self.versions: dict[date, int] = {}
        """For each market, the sequence number of its last change."""
        self.accounts: defaultdict[str, AccountOrders] = defaultdict(AccountOrders)
        self.holds: dict[int, Held] = {}
        self.held: dict[str, Decimal] = {}
        self.undelivered: dict[tuple[str, int], Decision] = {}
        self.immediate: set[str] = set()
        """The ids of the open orders that last for one auction."""
        self.auctioned: dict[date, dict[str, int]] = {}
        """By expiry and underlying, the last priority that is known to have had its first auction."""
        self.posting: set[str] = set()
        """The ids of the post-only orders that have yet to have theirs."""
        self.protections = Protections(self.orders, self.holds)
        self.allowances_grew = 0
        """The sequence number when one last did, so that something may trade that could not. Not stored."""
        self.holdings, self.custody = Holdings(), Custody()
        self.traded_at = 0
        """No order has traded since this sequence number. Not stored."""
        self._auction_orders: dict[date, dict[str, Order]] = {}
        """What `auction_orders` gives while nothing is held, so that an auction need not build it."""

    def replay(self, entry: Entry) -> None:
        if entry.sequence != self.sequence + 1:
            raise Corrupt(f"{self.name}'s journal goes from event {self.sequence} to {entry.sequence}")
        for event in entry.events:
            self.apply(event)
        if entry.receipts:
            self.receipts.add(entry.receipts)

    def apply(self, event: Event) -> None:
        self.sequence += 1
        match event:
            case OrderChanged():
                self._change(event.exec_type, event.order)
                if event.last_quantity is not None:
                    self.traded_at = self.sequence
                    self.holdings.trade(event.order, event.last_quantity, event.last_price or ZERO)
            case Quoted():
                self._requote(event)
            case QuotesForgotten():
                for account in self.accounts.values():
                    account.forget_quotes(event.through)
            case Refused():
                self.accounts[event.account].refuse(event)
            case Matched():
                self._remember_decisions(event)
            case Auctioned():
                self._mark_resting(event)
            case Held():
                self.hold(self.sequence, event)
            case Released():
                self._count_held(self.holds.pop(event.hold), sign=-1)
            case Delivered():
                del self.undelivered[event.book, event.hold]
            case Delisted():
                self.conversions[event.conversion.ticker] = event.conversion
            case HaltChanged():
                self.halted = event.halted
            case ProtectionSet() | ProtectionUsed() | ProtectionFreed():
                self.protections.apply(event)
                self._allowances_change(grow=not isinstance(event, ProtectionUsed))
            case _ if isinstance(event, HoldingsEvent):
                self.holdings.apply(event)
            case _ if isinstance(event, CustodyEvent):
                self.custody.apply(event)

    def available(self, order: OrderState) -> Decimal:
        """How much of an open order an auction may still take."""
        if order.status is OrderStatus.PENDING_CANCEL:
            return ZERO
        held = self.held.get(order.order_id)
        return order.leaves_quantity if held is None else order.leaves_quantity - held

    def is_new(self, order: OrderState) -> bool:
        """Whether an order has yet to have its first auction at its present priority."""
        contract = order.contract
        return order.priority > self.auctioned.get(contract.expiry, {}).get(contract.underlyings[0], 0)

    def newcomers(self, expiry: date, underlyings: Collection[str], cutoff: int) -> tuple[str, ...]:
        """The ids of a market's new orders up to a priority. It reads only the young end of the queue."""
        resting = min(self.auctioned.get(expiry, {}).get(ticker, 0) for ticker in underlyings)
        found = []
        for order in reversed(self.markets.get(expiry, {}).values()):
            if order.priority <= resting:
                break
            if (
                order.priority <= cutoff
                and order.contract.underlyings[0] in underlyings
                and self.is_new(order)
            ):
                found.append(order.order_id)
        return tuple(found)

    def auction_orders(self, expiry: date, cutoff: int | None = None, *, immediate: bool) -> list[Order]:
        """What a solver may see of a market: no accounts, and only the quantity that is free.

        Without `immediate`, it lacks the orders that wait for their own book's auction to say if they rest.
        """
        cutoff = self.sequence if cutoff is None else cutoff
        hidden = () if immediate else self.immediate | self.posting
        if cutoff >= self.versions.get(expiry, 0) and not self.held and not hidden:
            return list(self._auction_orders.get(expiry, {}).values())
        return [
            Order(order.order_id, order.side, order.contract, quantity, order.price)
            for order in self.markets.get(expiry, {}).values()
            if order.priority <= cutoff
            and order.order_id not in hidden
            and (quantity := self.available(order))
        ]

    def allowances(self, expiry: date) -> tuple[Allowance, ...]:
        return allowances_of(self.markets.get(expiry, {}).values(), self.protections.left())

    def owners(self, expiry: date) -> dict[str, list[str]]:
        """By account, the ids of its orders in a market, oldest first."""
        owners = defaultdict(list)
        for order_id, order in self.markets.get(expiry, {}).items():
            owners[order.account].append(order_id)
        return owners

    def rest(self, order: OrderState) -> None:
        order_id, expiry = order.order_id, order.contract.expiry
        if expiry not in self.markets:
            self.markets[expiry], self._auction_orders[expiry] = {}, {}
        self.orders[order_id] = self.markets[expiry][order_id] = order
        if order.status is OrderStatus.PENDING_CANCEL:
            self._auction_orders[expiry].pop(order_id, None)
        else:
            offer = Order(order_id, order.side, order.contract, order.leaves_quantity, order.price)
            self._auction_orders[expiry][order_id] = offer
        if order.time_in_force in IMMEDIATE:
            self.immediate.add(order_id)
        if order.post_only and self.is_new(order):
            self.posting.add(order_id)
        self.versions[expiry] = self.sequence
        self.accounts[order.account].rest(order)

    def hold(self, number: int, hold: Held) -> None:
        self.holds[number] = hold
        self._count_held(hold, sign=1)

    def _change(self, exec_type: ExecType, order: OrderState) -> None:
        if order.leaves_quantity < self.held.get(order.order_id, ZERO):
            raise Corrupt(f"{order.order_id} is overfilled, or has lost quantity that was held")
        account = self.accounts[order.account]
        if exec_type is not ExecType.NEW:
            self._remove(self.orders[order.order_id], order)
        if (exec_type is ExecType.NEW or exec_type is ExecType.REPLACED) and not order.quote:
            account.entered[order.client_order_id] = order
        if order.leaves_quantity:
            self.rest(order)
        elif order.quote:
            account.close_quote(order)
        else:
            account.closed[order.order_id] = order
            account.retire(order.client_order_id)

    def _requote(self, event: Quoted) -> None:
        """Most of a busy book's changes come this way, so it touches only what a price or a size bears on."""
        account, expiry, sequence = self.accounts[event.account], event.stamp.expiry, self.sequence
        account.stamp(event.stamp)
        if not event.changes:
            return
        market, offers, prefix = self.markets[expiry], self._auction_orders[expiry], f"{self.name}-"
        for number, price, size in event.changes:
            old = account.open[f"{prefix}{number}"]
            order_id, priority = old.order_id, old.priority
            if order_id in self.held:
                raise Corrupt(f"{order_id} is requoted while it is held")
            if price != old.price or size > old.leaves_quantity:
                priority = sequence
                del market[order_id], offers[order_id]
                if old.post_only:
                    self.posting.add(order_id)
            quantity = old.cumulative_quantity + size
            new = replace(old, price=price, quantity=quantity, leaves_quantity=size, priority=priority)
            self.orders[order_id] = market[order_id] = account.open[order_id] = new
            offers[order_id] = Order(order_id, old.side, old.contract, size, price)
        self.versions[expiry] = sequence

    def _remove(self, old: OrderState, new: OrderState) -> None:
        """Take out an order's old state. One that keeps its priority keeps its slot in the market."""
        account = self.accounts[old.account]
        account.remove(old)
        if new.client_order_id != old.client_order_id:
            account.retire(old.client_order_id)
        if new.leaves_quantity and new.priority == old.priority:
            return
        expiry = old.contract.expiry
        del self.orders[old.order_id], self.markets[expiry][old.order_id]
        self._auction_orders[expiry].pop(old.order_id, None)
        self.immediate.discard(old.order_id)
        self.posting.discard(old.order_id)
        self.versions[expiry] = self.sequence
        if not self.markets[expiry]:
            del self.markets[expiry], self._auction_orders[expiry], self.versions[expiry]
            self.auctioned.pop(expiry, None)

    def _mark_resting(self, event: Auctioned) -> None:
        self.auctioned.setdefault(event.expiry, {}).update(dict.fromkeys(event.underlyings, event.cutoff))
        if posted := {order_id for order_id in self.posting if not self.is_new(self.orders[order_id])}:
            self.posting -= posted
            self.versions[event.expiry] = self.sequence  # Quotes and basket auctions now see them.

    def _allowances_change(self, *, grow: bool) -> None:
        """A protection spans every expiry."""
        self.versions = dict.fromkeys(self.versions, self.sequence)
        if grow:
            self.allowances_grew = self.sequence

    def _count_held(self, hold: Held, sign: int) -> None:
        if self.protections.totals(hold.quantities):
            self._allowances_change(grow=sign < 0)
        for order_id, quantity in hold.quantities.items():
            order = self.orders[order_id]
            held = self.held.pop(order_id, ZERO) + sign * quantity
            if held > order.leaves_quantity:
                raise Corrupt(f"more of {order_id} is held than is left")
            if held:
                self.held[order_id] = held
            self.versions[order.contract.expiry] = self.sequence

    def _remember_decisions(self, event: Matched) -> None:
        for book, hold in event.holds.items():
            if book != self.name:
                fills = tuple(fill for fill in event.match.fills if issuer(fill.order) == book)
                self.undelivered[book, hold] = Decision(book, hold, event.match_id, fills)
