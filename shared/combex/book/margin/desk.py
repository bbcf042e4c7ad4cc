"""The margin check, inside a book's own step. The usual order takes no message to any other process."""

from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, Decimal

from combex.book.answers import BookCollateral
from combex.book.commands import DescribeCollateral, Request, account_of
from combex.book.margin.bookkeeping import Bookkeeping
from combex.book.margin.curve import Requirement
from combex.book.margin.pledges import Pledges
from combex.book.margin.reducing import reduces_risk
from combex.book.margin.requirement import Exposure, OpenOrder, most_added, open_orders
from combex.book.margin_messages import DrawAnswered, Recall, RosterNoted, RosterWanted, ToMarginDesk
from combex.book.unit_of_work import UnitOfWork
from combex.market.amounts import ZERO, exactly, plain, to_tick
from combex.market.rejection import Code, Rejected

_MOST_WEIGHED = 300_000
"""Open orders and positions that the exact checks of one request may read: about 0.3 s of a keeper's time."""
_ONLY_REDUCE = "until that is covered, you may only reduce your risk"

MarginCheck = Callable[[Mapping[str, OpenOrder], Mapping[str, OpenOrder | None]], None]
"""`MarginDesk.require`, for one request."""


class AwaitsCollateral(Rejected):
    """The request should wait, and be carried out again. This is its answer only if it waits too long."""

    def __init__(self, cause: str) -> None:
        super().__init__(Code.UNAVAILABLE, None, f"{cause}; send the request again")


class MarginDesk:
    def __init__(self, work: UnitOfWork) -> None:
        self._book, self._holdings = work.book, work.book.holdings
        self._pledges = Pledges(work)
        self._bookkeeping = Bookkeeping(work)
        self._exposures: dict[str, Exposure] = {}
        self._ceilings: dict[str, Decimal] = {}
        """No less than what each account needs. Only a new order or a settlement can raise that."""
        self._weighed: tuple[Request | None, int] = None, 0
        if self._holdings.is_open:
            self._announce(work)

    def require(
        self,
        work: UnitOfWork,
        request: Request,
        bolder: Mapping[str, OpenOrder],
        milder: Mapping[str, OpenOrder | None],
    ) -> None:
        """Raise unless the account can cover its orders after these changes, which are by order id.

        `milder` ones shrink, back away or go, so that they can only lower the requirement.
        """
        account, holdings = account_of(request.command), self._holdings
        self._require_open()
        resting, positions = self._book.accounts[account].open, holdings.positions(account)
        is_cleared = account in self._pledges.cleared
        if is_cleared and account in self._ceilings:
            with exactly():
                ceiling = self._ceilings[account] + most_added(bolder, resting, holdings.caps)
            if ceiling <= holdings.drawn(account):
                self._ceilings[account] = ceiling
                return
        self._weigh(request, len(resting) + len(positions))
        others = open_orders(
            {name: resting[name] for name in resting if name not in bolder and name not in milder}
        )
        others |= {name: order for name, order in milder.items() if order}
        needed = self._net(account, self._exposure(account).of(positions, {**others, **bolder}))
        if is_cleared and not needed.growth and needed.amount <= holdings.drawn(account):
            self._ceilings[account] = needed.amount
            return
        self._ceilings.pop(account, None)
        if not self._reduces(account, open_orders(resting), others, bolder):
            self._draw(work, request, needed, bolder)

    def finish(self, request: Request) -> None:
        """The request has been dealt with."""
        self._pledges.end_drawing(account_of(request.command))

    def describe(self, command: DescribeCollateral) -> BookCollateral:
        self._require_open()
        account, order = command.account or "", command.order
        positions, exposure = self._holdings.positions(account), self._exposure(account)
        present = open_orders(self._book.accounts[account].open)
        held, required = Exposure(self._holdings.caps).of(positions, {}), exposure.of(positions, present)
        answer = self._holdings.cash.get(account, ZERO), held.amount, required.amount, bool(required.growth)
        if order is None:
            return BookCollateral(*answer)
        new = {"": (order.contract, order.side, order.quantity, order.price)}
        after = exposure.of(positions, present | new)
        with exactly():
            added = None if after.growth > required.growth else after.amount - required.amount
        return BookCollateral(*answer, added, self._reduces(account, present, present, new))

    def receive(self, work: UnitOfWork, message: ToMarginDesk) -> list[str]:
        """Gives the accounts whose waiting requests may now go on."""
        match message:
            case DrawAnswered():
                return [message.account] if self._pledges.hear(work, message) else []
            case RosterNoted():
                self._pledges.note(message)
            case RosterWanted():
                if self._holdings.is_open:
                    self._announce(work)
            case Recall():
                if self._holdings.is_open:
                    self._pledges.give_back(work, message, self._needed(message.account))
            case _:
                if self._bookkeeping.take(work, message):
                    self._ceilings.clear()
                    self._announce(work)
                    return list(self._book.accounts)
        return []

    def advance(self, work: UnitOfWork) -> None:
        self._bookkeeping.ask(work)
        self._pledges.remind(work)

    def _draw(
        self, work: UnitOfWork, request: Request, needed: Requirement, bolder: Mapping[str, OpenOrder]
    ) -> None:
        """Return only if the custodian has answered this request, and the account as a whole covers it."""
        account = account_of(request.command)
        if needed.growth:
            raise _refusal(self._why_unlimited(account, bolder))
        drawn = self._holdings.drawn(account)
        if answered := self._pledges.answer_for(account, request):
            wanted, elsewhere = answered[0], answered[1].lacking_elsewhere
            if elsewhere is None:
                raise _refusal(f"your loss in another book has no limit; {_ONLY_REDUCE}")
            with exactly():
                lacking = needed.amount + elsewhere - drawn
            if lacking <= 0:
                return
            if elsewhere or drawn < wanted:
                amount = plain(to_tick(lacking, ROUND_CEILING))
                raise _refusal(f"you lack {amount} of collateral to cover your worst loss with this")
        self._pledges.draw(work, account, request, needed.amount)
        raise AwaitsCollateral("your collateral could not be reached in time")

    def _why_unlimited(self, account: str, bolder: Mapping[str, OpenOrder]) -> str:
        if self._needed(account).growth:
            return f"your loss in {self._book.name} has no limit; {_ONLY_REDUCE}"
        tickers = {ticker for contract, *_ in bolder.values() for ticker in contract.underlyings}
        uncapped = sorted(tickers - self._holdings.caps.keys())
        cause = f"{uncapped[0]}{' and others have' if uncapped[1:] else ' has'} no price cap"
        return f"this could lose without limit, since {cause}; open orders do not count as cover"

    def _reduces(
        self,
        account: str,
        present: Mapping[str, OpenOrder],
        others: Mapping[str, OpenOrder],
        bolder: Mapping[str, OpenOrder],
    ) -> bool:
        exposure, positions = self._exposure(account), self._holdings.positions(account)
        return reduces_risk(exposure, positions, present, others, bolder)

    def _announce(self, work: UnitOfWork) -> None:
        """Short is what the book alone sees. The custodian will find out whether the account is."""
        with_orders = (name for name, account in self._book.accounts.items() if account.open)
        needs = {name: self._needed(name) for name in sorted({*with_orders, *self._holdings.cash})}
        short = {name: bool(n.growth) or n.amount > self._holdings.drawn(name) for name, n in needs.items()}
        self._pledges.announce(work, short)

    def _needed(self, account: str) -> Requirement:
        present = open_orders(self._book.accounts[account].open)
        return self._net(account, self._exposure(account).of(self._holdings.positions(account), present))

    def _net(self, account: str, required: Requirement) -> Requirement:
        with exactly():
            return required._replace(amount=required.amount - self._holdings.cash.get(account, ZERO))

    def _exposure(self, account: str) -> Exposure:
        if account not in self._exposures:
            self._exposures[account] = Exposure(self._holdings.caps)
        return self._exposures[account]

    def _weigh(self, request: Request, count: int) -> None:
        last, before = self._weighed if self._weighed[0] is request else (request, 0)
        if before > _MOST_WEIGHED:
            reason = "you are near the end of your collateral, where checks are slow; send fewer at a time"
            raise Rejected(Code.BUSY, None, reason)
        self._weighed = last, before + count

    def _require_open(self) -> None:
        if not self._holdings.is_open:
            raise AwaitsCollateral(f"{self._book.name} waits for the ledger to give its opening positions")


def _refusal(reason: str) -> Rejected:
    return Rejected(Code.INSUFFICIENT_COLLATERAL, None, reason)
