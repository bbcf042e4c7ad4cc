"""Waiting for what a trader should see."""

import pytest

from combex import Rejected
from tests.support.live import take


async def refusal(request):
    with pytest.raises(Rejected) as raised:
        await request
    return raised.value


async def trades(trader, count):
    return await take(trader.reports(), count, lambda report: report.exec_type == "trade")


async def closing(trader, accepted):
    """The report that closes an order."""
    (report,) = await take(
        trader.reports(), 1, lambda r: r.order.order_id == accepted.order_id and not r.order.leaves_quantity
    )
    return report


def holdings(statement):
    return {position.contract.id: position.quantity for position in statement.positions}
