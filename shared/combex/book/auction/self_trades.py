"""The keeper's part in `self_trade = "cancel_older"`. A clearer finds the orders, knowing no accounts."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from combex.book.cross_book.holds import cancel_self_traded
from combex.book.messages import SelfTraded
from combex.book.names import issuer
from combex.book.unit_of_work import UnitOfWork
from combex.market.match import Proposal
from combex.market.order import Market, Side


def owners_of(work: UnitOfWork, books: Iterable[Mapping[str, Sequence[str]]]) -> tuple[tuple[str, ...], ...]:
    """Each account's orders, oldest first, from each book's lists of them.

    Books share no clock. A basket order is younger than other books' orders in its first auction. If a later
    one finds a match, it must be older than one of them, and counts as older than all.
    """
    if not work.rules.prevents_self_trades:
        return ()
    own, merged, spread = work.book, defaultdict[str, list[str]](list), set()
    for accounts in books:
        for account, order_ids in accounts.items():
            if account in merged:
                spread.add(account)
            merged[account] += order_ids

    def age(order_id: str) -> int:
        order = own.orders.get(order_id)
        return 1 if order is None else 2 * own.is_new(order)

    for account in spread:
        merged[account].sort(key=age)
    return tuple(tuple(order_ids) for order_ids in merged.values() if len(order_ids) > 1)


def respects_owners(proposal: Proposal, market: Market) -> bool:
    """What shows without a solver: no match is all one account's, and an order to cancel has a fellow."""
    filled, cancelled = {fill.order for fill in proposal.fills}, set(proposal.self_trades)
    if cancelled and not cancelled <= {order for owned in market.owners for order in owned} - filled:
        return False
    alone = len(filled) > 1 and any(filled.issubset(owned) for owned in market.owners)
    return not (
        alone
        and any(o.side is Side.SELL or len(o.contract.legs) > 1 for o in market.orders if o.id in filled)
    )


def cancel_older(
    work: UnitOfWork, attempt: str, cutoffs: Mapping[str, int], order_ids: Sequence[str]
) -> None:
    """If a message is lost, the orders rest, and are left out of the next match as they were of this."""
    for book in sorted(set(map(issuer, order_ids))):
        message = SelfTraded(attempt, cutoffs[book], tuple(o for o in order_ids if issuer(o) == book))
        if book == work.book.name:
            cancel_self_traded(work, message)
        else:
            work.send(book, message)
