"""The ledger's arithmetic. Fills and prices may come in any interleaving, and the result is the same."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from combex.market.amounts import ZERO, exactly
from combex.market.contract import Contract
from combex.market.order import Side

EXCHANGE = ""
"""The exchange's own account, which is the other side of every fill. No trader can have this name."""


@dataclass
class Account:
    premiums: Decimal = ZERO
    settlements: Decimal = ZERO
    positions: dict[Contract, Decimal] = field(default_factory=dict)

    @property
    def cash(self) -> Decimal:
        with exactly():
            return self.premiums + self.settlements


class Ledger:
    def __init__(self) -> None:
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self.prices: defaultdict[date, dict[str, Decimal]] = defaultdict(dict)
        self._holders: defaultdict[date, dict[Contract, set[str]]] = defaultdict(dict)
        self._waiting: defaultdict[tuple[date, str], set[Contract]] = defaultdict(set)
        """Each contract is under the first price that it lacks, so a price costs only what waits for it."""
        self.forgotten_through = date.min

    def book_fill(
        self, account: str, side: Side, contract: Contract, quantity: Decimal, price: Decimal
    ) -> None:
        with exactly():
            for name, bought in ((account, side.sign * quantity), (EXCHANGE, -side.sign * quantity)):
                self.accounts[name].premiums -= bought * price
                self._move(name, contract, bought)
        self._settle_if_priced(contract)

    def book_price(self, expiry: date, ticker: str, price: Decimal) -> None:
        self.prices[expiry].setdefault(ticker, price)
        for contract in self._waiting.pop((expiry, ticker), ()):
            self._settle_if_priced(contract)

    def carry_over(self, contract: Contract, quantities: Mapping[str, Decimal]) -> None:
        """Take in one of `open_positions`."""
        self._holders[contract.expiry][contract] = set(quantities)
        for name, quantity in quantities.items():
            self.accounts[name].positions[contract] = quantity
        self._settle_if_priced(contract)

    def open_positions(self) -> Iterator[tuple[Contract, dict[str, Decimal]]]:
        for contracts in self._holders.values():
            for contract, holders in contracts.items():
                yield contract, {name: self.accounts[name].positions[contract] for name in sorted(holders)}

    def forget_settled(self, through: date) -> None:
        """Drop the expiries up to a date in which nothing is open."""
        self.forgotten_through = max(self.forgotten_through, through)
        known = self.prices.keys() | self._holders.keys()
        gone = {expiry for expiry in known if expiry <= through and not self._holders.get(expiry)}
        for expiry in gone:
            self.prices.pop(expiry, None)
            self._holders.pop(expiry, None)
        for key in [key for key in self._waiting if key[0] in gone]:
            del self._waiting[key]

    def has_forgotten(self, expiry: date) -> bool:
        """If so, book its prices again before anything else of it."""
        return expiry <= self.forgotten_through and expiry not in self.prices and expiry not in self._holders

    def unsettled(self, expiry: date) -> list[Contract]:
        return list(self._holders.get(expiry, ()))

    def payments(self, expiry: date, prices: Mapping[str, Decimal]) -> dict[str, Decimal]:
        """What each account would receive from the open contracts that these prices settle."""
        paid: dict[str, Decimal] = {}
        for contract, holders in self._holders.get(expiry, {}).items():
            if all(ticker in prices for ticker in contract.underlyings):
                payoff = contract.payoff(prices)
                with exactly():
                    for name in holders:
                        paid[name] = paid.get(name, ZERO) + self.accounts[name].positions[contract] * payoff
        return paid

    def missing_prices(self, contract: Contract) -> tuple[str, ...]:
        prices = self.prices.get(contract.expiry, {})
        return tuple(ticker for ticker in contract.underlyings if ticker not in prices)

    def _move(self, name: str, contract: Contract, quantity: Decimal) -> None:
        positions, open_contracts = self.accounts[name].positions, self._holders[contract.expiry]
        holders = open_contracts.setdefault(contract, set())
        if position := positions.pop(contract, ZERO) + quantity:
            positions[contract] = position
            holders.add(name)
        else:
            holders.discard(name)
            if not holders:
                del open_contracts[contract]

    def _settle_if_priced(self, contract: Contract) -> None:
        """A position turns into cash and is gone, which is why it can't settle again."""
        if missing := self.missing_prices(contract):
            self._waiting[contract.expiry, missing[0]].add(contract)
            return
        payoff = contract.payoff(self.prices[contract.expiry])
        with exactly():
            for name in self._holders[contract.expiry].pop(contract, ()):
                account = self.accounts[name]
                account.settlements += account.positions.pop(contract) * payoff
