"""Resting prices, fill-or-kill and post-only, in whole contracts through the services."""

import asyncio
from decimal import Decimal

from combex_services.runtime.names import Service
from tests.support.expect import closing
from tests.support.live import call, ticker

RULES = 'lot = 1\npricing = "resting"\n[baskets]\ninterval_seconds = 0.1'


async def test_takers_pay_resting_limits_and_conditions_hold(own_exchange):
    async with own_exchange(rules=RULES) as exchange:
        maker, taker, a, b = await exchange.trader(), await exchange.trader(), ticker(), ticker()
        for contract, price in ((call(a, 150), 9), (call(b, 50), 5)):
            await maker.place("sell", contract, quantity=3, price=price, post_only=True)
            # An immediate order closes when an auction is over, by when the ask has rested.
            await closing(taker, await taker.place("buy", contract, quantity=1, price=1, time_in_force="ioc"))

        async def outcome(contract, quantity, price, **terms):
            report = await closing(
                taker, await taker.place("buy", contract, quantity=quantity, price=price, **terms)
            )
            return report.order.cancel_reason or report.last_price

        basket = call(f"{a} + {b}", 200)
        for contract in (call(a, 150), basket):
            assert await outcome(contract, 4, 100, time_in_force="fok") == "fill_or_kill"
            assert await outcome(contract, 1, 100, post_only=True) == "post_only"
        assert await outcome(call(a, 150), 1, 100, time_in_force="fok") == 9
        assert await outcome(call(a, 152), 1, Decimal("9.10")) == 9
        assert await outcome(basket, 1, 100, time_in_force="fok") == 14


async def test_a_quote_waits_for_the_auction_of_the_new_orders_before_it(own_exchange):
    """With no clearer that auction never ends, so the quote sees what happens in the meantime."""
    services = (Service.GATEWAY, Service.KEEPER, Service.QUOTE_PUBLISHER)
    async with own_exchange(rules='pricing = "resting"', services=services) as exchange:
        maker, taker, contract = await exchange.trader(), await exchange.trader(), call(ticker(), 200)
        ask = await maker.place("sell", contract, quantity=1, price=9)
        assert (await taker.quote(contract)).ask == 9
        quote = asyncio.create_task(taker.quote(contract))
        await asyncio.sleep(0.3)
        await maker.cancel(ask.order_id)
        assert (await quote).ask is None
