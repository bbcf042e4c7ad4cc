"""Under margin, what a book knows of each account's positions, cash and collateral."""

from collections import Counter
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from combex.book.state.margin_events import (
    CapsSet,
    Holding,
    HoldingsEvent,
    MarginClosed,
    MarginOpened,
    PledgeMoved,
    PositionsSettled,
)
from combex.book.state.order import OrderState
from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract


class Holdings:
    def __init__(self) -> None:
        self.is_open = False
        self.caps: dict[str, Decimal] = {}
        self.cash: dict[str, Decimal] = {}
        """It names every account that has traded."""
        self.expiries: Counter[date] = Counter()
        """How many positions each has."""
        self._positions: dict[str, dict[Contract, Decimal]] = {}
        self._pledges: dict[str, PledgeMoved] = {}

    def apply(self, event: HoldingsEvent) -> None:
        match event:
            case MarginOpened():
                self.is_open = True
                for account, holding in event.holdings.items():
                    self.cash[account] = holding.cash
                    for contract, quantity in holding.positions:
                        self._move(account, contract, quantity)
            case MarginClosed():
                self.is_open, self.cash, self._positions, self.expiries = False, {}, {}, Counter()
            case CapsSet():
                self.caps = event.caps
            case PledgeMoved():
                self._pledges[event.account] = event
            case PositionsSettled():
                with exactly():
                    for account, contract, quantity in self.settled_by(event.expiry, event.prices):
                        self.cash[account] += quantity * contract.payoff(event.prices)
                        self._move(account, contract, -quantity)

    def trade(self, order: OrderState, quantity: Decimal, price: Decimal) -> None:
        if not self.is_open:
            return
        with exactly():
            bought = order.side.sign * quantity
            self.cash[order.account] = self.cash.get(order.account, ZERO) - bought * price
            for leg, ratio in order.contract.legs:
                self._move(order.account, leg, ratio * bought)

    def positions(self, account: str) -> Mapping[Contract, Decimal]:
        return self._positions.get(account, {})

    def pledge(self, account: str) -> PledgeMoved:
        return self._pledges.get(account) or PledgeMoved(account, ZERO, ZERO)

    def drawn(self, account: str) -> Decimal:
        """Below zero where the book has handed over the account's gains."""
        pledge = self.pledge(account)
        with exactly():
            return pledge.received - pledge.returned

    def settled_by(self, expiry: date, prices: Mapping[str, Decimal]) -> list[tuple[str, Contract, Decimal]]:
        return [
            (account, contract, quantity)
            for account, positions in self._positions.items()
            for contract, quantity in positions.items()
            if contract.expiry == expiry and all(ticker in prices for ticker in contract.underlyings)
        ]

    def summary(self) -> list[HoldingsEvent]:
        """The fewest events that lead to this state."""
        holdings = {name: Holding(cash, [*self.positions(name).items()]) for name, cash in self.cash.items()}
        return [
            *([CapsSet(self.caps)] if self.caps else []),
            *([MarginOpened(holdings)] if self.is_open else []),
            *self._pledges.values(),
        ]

    def _move(self, account: str, contract: Contract, quantity: Decimal) -> None:
        positions = self._positions.setdefault(account, {})
        before = positions.pop(contract, ZERO)
        if after := before + quantity if before else quantity:
            positions[contract] = after
        self.expiries[contract.expiry] += bool(after) - bool(before)
        if not self.expiries[contract.expiry]:
            del self.expiries[contract.expiry]
