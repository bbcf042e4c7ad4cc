"""An exchange under examples/venue.toml."""

import json
from decimal import Decimal

import pytest

from combex import Code, NewOrder, PriceBand
from combex.protocol.endpoints import Role
from tests.support.expect import closing, refusal, trades
from tests.support.live import EXPIRY, VENUE, call, command, running_exchange, ticker


@pytest.fixture(scope="module")
async def venue(nats, tmp_path_factory):
    rules = VENUE + "\n[accounts.whale]\norder_quantity = 7654321\n"
    async with running_exchange(nats, tmp_path_factory.mktemp("venue"), rules=rules, funds=10**9) as exchange:
        yield exchange


async def test_every_role_gets_the_rules_and_only_its_own_limits(venue):
    rules = await (await venue.trader("whale")).rules()
    assert (rules.lot, rules.tick, rules.pricing) == (1, Decimal("0.01"), "resting")
    assert (rules.band, rules.order_quantity) == (PriceBand(Decimal("0.5"), Decimal(1)), 7654321)
    for role in Role:
        answer = (await (await venue.raw(role)).request("combex.request.rules", timeout=20)).data
        assert json.loads(answer)["order_quantity"] == "1000000"
        assert b"whale" not in answer
    shown = await command("rules", "--data", venue.folder.path, "--account", "whale")
    assert "share 0.5, minimum 1" in shown.out, shown.err


async def test_orders_replacements_and_quote_requests_are_held_to_the_rules(venue):
    maker, taker, name = await venue.trader(), await venue.trader(), ticker()
    ask = await maker.place("sell", call(name, 100), quantity=1, price=10)
    for request, code, field in [
        (taker.place("buy", call(name, 100), quantity=1, price="9.999"), Code.INVALID_VALUE, "price"),
        (maker.replace(ask.order_id, quantity=1, price=2_000_000), Code.INVALID_VALUE, "price"),
        (taker.place("buy", call(name, "100.001"), quantity=1, price=1), Code.INVALID_VALUE, "strike"),
        (taker.quote(call(f"5000 {name}", 100)), Code.INVALID_VALUE, "weight"),
        (taker.place("buy", call(name, 102), quantity=1, price=100), Code.OVER_LIMIT, "price"),
    ]:
        refused = await refusal(request)
        assert (refused.code, refused.field) == (code, field)


async def test_quotes_are_on_the_tick_and_an_order_at_one_trades(venue):
    """Over a century, 4% makes the 5 in cash between two strikes worth about 0.08."""
    maker, taker, name = await venue.trader(), await venue.trader(), ticker()
    await maker.batch(
        [NewOrder.of("sell", call(name, k), quantity=1, price=price) for k, price in [(100, 12), (105, 10)]]
    )
    low, high = (await taker.latest_quotes(name, EXPIRY)).quotes
    quote = await taker.quote(call(name, 100))
    assert 10 < quote.ask == low.ask == round(quote.ask, 2) < 11
    assert (low.ask_on_frontier, high.ask, high.ask_on_frontier) == (False, 10, True)
    await taker.place("buy", quote.contract, quantity=1, price=quote.ask)
    (trade,) = await trades(taker, 1)
    assert trade.last_quantity == 1


async def test_a_basket_quote_is_inside_the_band_though_a_cheap_ask_is_about_to_trade_across_books(venue):
    patient, maker, taker = [await venue.trader() for _ in range(3)]
    a, b = ticker(), ticker()
    basket = call(f"{a} + {b}", 150)
    for name, strike in ((a, 100), (b, 50)):
        await maker.place("sell", call(name, strike), quantity=1, price=20)
    await patient.place("sell", basket, quantity=1, price=1)
    assert (await taker.quote(basket)).ask == 1
    await maker.place("buy", call(a, 150), quantity=1, price=2)  # The basket book finds it at its next poll.
    quote = await taker.quote(basket)
    order = await taker.place("buy", basket, quantity=1, price=quote.ask, time_in_force="ioc")
    assert (quote.ask, (await closing(taker, order)).last_price) == (40, 40)
