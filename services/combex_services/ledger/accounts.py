"""The ledger's arithmetic. Fills and prices may come in any interleaving, and the result is the same."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from combex.book.state.margin_events import Holding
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


Holder = tuple[str, str]
"""An account, and the book in which it traded. Margin starts each book from its own part of an account."""


class Ledger:
    def __init__(self) -> None:
        self.accounts: defaultdict[str, defaultdict[str, Account]] = defaultdict(lambda: defaultdict(Account))
        """By name and then by book."""
        self.interest = ZERO
        self.prices: defaultdict[date, dict[str, Decimal]] = defaultdict(dict)
        self._holders: defaultdict[date, dict[Contract, set[Holder]]] = defaultdict(dict)
        self._waiting: defaultdict[tuple[date, str], set[Contract]] = defaultdict(set)
        """Each contract is under the first price that it lacks, so a price costs only what waits for it."""
        self.forgotten_through = date.min

    def book_fill(
        self, holder: Holder, side: Side, contract: Contract, quantity: Decimal, price: Decimal
    ) -> None:
        with exactly():
            bought = side.sign * quantity
            self._move(holder, contract, bought, price)
            self._move((EXCHANGE, ""), contract, -bought, price)
        self._settle_if_priced(contract)

    def book_interest(self, amount: Decimal) -> None:
        with exactly():
            self.interest += amount

    def book_price(self, expiry: date, ticker: str, price: Decimal) -> None:
        self.prices[expiry].setdefault(ticker, price)
        for contract in self._waiting.pop((expiry, ticker), ()):
            self._settle_if_priced(contract)

    def carry_over(self, contract: Contract, quantities: Iterable[tuple[Holder, Decimal]]) -> None:
        """Take in one of `open_positions`."""
        with exactly():
            for holder, quantity in quantities:
                self._move(holder, contract, quantity, ZERO)
        self._settle_if_priced(contract)

    def open_positions(self) -> Iterator[tuple[Contract, list[tuple[Holder, Decimal]]]]:
        for contracts in self._holders.values():
            for contract, holders in contracts.items():
                yield (
                    contract,
                    [((n, b), self.accounts[n][b].positions[contract]) for n, b in sorted(holders)],
                )

    def account(self, name: str) -> Account:
        """Over all books. A package's legs are in the package's book, and may offset those in another."""
        whole = Account()
        with exactly():
            for part in self.accounts.get(name, {}).values():
                whole.premiums += part.premiums
                whole.settlements += part.settlements
                for contract, quantity in part.positions.items():
                    if total := whole.positions.pop(contract, ZERO) + quantity:
                        whole.positions[contract] = total
        return whole

    def holdings_in(self, book: str) -> dict[str, Holding]:
        parts = {name: books[book] for name, books in sorted(self.accounts.items()) if book in books}
        return {name: Holding(part.cash, list(part.positions.items())) for name, part in parts.items()}

    def books_holding(self, expiry: date) -> set[str]:
        return {book for holders in self._holders.get(expiry, {}).values() for _, book in holders if book}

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
                    for name, book in holders:
                        paid[name] = (
                            paid.get(name, ZERO) + self.accounts[name][book].positions[contract] * payoff
                        )
        return paid

    def missing_prices(self, contract: Contract) -> tuple[str, ...]:
        prices = self.prices.get(contract.expiry, {})
        return tuple(ticker for ticker in contract.underlyings if ticker not in prices)

    def _move(self, holder: Holder, contract: Contract, quantity: Decimal, price: Decimal) -> None:
        account = self.accounts[holder[0]][holder[1]]
        account.premiums -= quantity * price
        positions, open_contracts = account.positions, self._holders[contract.expiry]
        holders = open_contracts.setdefault(contract, set())
        if position := positions.pop(contract, ZERO) + quantity:
            positions[contract] = position
            holders.add(holder)
        else:
            holders.discard(holder)
            if not holders:
                del open_contracts[contract]

    def _settle_if_priced(self, contract: Contract) -> None:
        """A position turns into cash and is gone, which is why it can't settle again."""
        if missing := self.missing_prices(contract):
            self._waiting[contract.expiry, missing[0]].add(contract)
            return
        payoff = contract.payoff(self.prices[contract.expiry])
        with exactly():
            for name, book in self._holders[contract.expiry].pop(contract, ()):
                account = self.accounts[name][book]
                account.settlements += account.positions.pop(contract) * payoff
