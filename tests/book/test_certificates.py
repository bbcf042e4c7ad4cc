from decimal import Decimal

from msgspec.structs import replace

from combex.book.messages import Solved
from combex.book.names import BASKETS
from combex.market.match import Fill
from tests.book.harness import KeeperHarness
from tests.book.solving import solve


def test_a_lone_uncovered_basket_bid_is_never_committed():
    harness = KeeperHarness()
    bid = harness.buy(5, contract="C(A + B, 100)")
    harness.wait(1)
    harness.deliver()
    harness.deliver()
    _, job = harness.jobs.pop()
    five = Decimal(5)
    lie = replace(solve(job).proposal, fills=(Fill(bid, Decimal(1), five),), surplus=five, bound=five, scenarios=())
    harness.step(BASKETS, Solved(job.attempt, lie))
    assert not harness.matches()
