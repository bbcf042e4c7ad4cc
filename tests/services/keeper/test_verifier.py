import asyncio

from msgspec.structs import replace

from combex.book.auction.verification import Verified, Verifying
from combex_services.keeper import verifier
from combex_services.runtime.service import background
from tests.book.harness import KeeperHarness, across_books
from tests.book.solving import solve


async def test_only_the_very_certificate_that_was_last_verified_is_spared_the_child(monkeypatch):
    monkeypatch.setattr(verifier, "INLINE_BYTES", 0)
    across_books(harness := KeeperHarness())
    job, checking, verdicts = harness.jobs[0][1], verifier.Verifier(), asyncio.Queue()
    halves = tuple(replace(order, quantity=order.quantity / 2) for order in job.market.orders)
    solved, other = solve(job), solve(replace(job, market=replace(job.market, orders=halves)))
    async with background(checking.run()):
        assert isinstance(checking.submit(solved, verdicts.put_nowait), Verifying)
        first = await verdicts.get()
        again = checking.submit(replace(solved, attempt="held"), verdicts.put_nowait)
        assert again == Verified("held", solved.proposal, first.guarantee)
        assert isinstance(checking.submit(other, verdicts.put_nowait), Verifying)
