"""The first release's own client, taken from git history, against today's exchange."""

import json
from pathlib import Path

import pytest

from combex.protocol.endpoints import Role
from combex_services.local.exchange import TRADING_SERVICES
from combex_services.ops.access import rights
from combex_services.runtime.names import Service
from tests.support.expect import refusal
from tests.support.live import VENUE, call

RULES = {"venue": VENUE, "defaults": ""}
"""Rules files, by name. Add one for each rule that changes what the exchange sends."""

PAST_EXPIRY_SECONDS = 200 * 365 * 86_400


@pytest.mark.parametrize("rules", RULES.values(), ids=list(RULES))
async def test_a_program_on_the_released_client_works_unchanged(released, own_exchange, rules):
    services = [service for service in TRADING_SERVICES if service is not Service.LEDGER]
    async with own_exchange(rules=rules, services=services, funds=10**6 if rules else 0) as exchange:
        # Only the ledger's clock is ahead, so that one run can both trade and settle.
        await exchange.services.start([Service.LEDGER], "--clock-offset", str(PAST_EXPIRY_SECONDS))
        keys = [await exchange.funded_account() for _ in range(2)]
        keys += map(exchange.account, (Role.OBSERVER, Role.DOWNSTREAM, Role.OPERATOR))
        ran = json.loads(await released.run("trading_day.py", exchange.url, *keys))
    assert {Path(source).is_relative_to(released.path) for source in ran["sources"]} == {True}
    assert ran["uncalled"] == []


async def test_the_released_client_understands_each_guards_refusal(released, own_exchange):
    async with own_exchange(
        rules=RULES["venue"], services=(Service.GATEWAY, Service.KEEPER), funds=10**6
    ) as exchange:
        printed = await released.run(
            "refused_orders.py",
            exchange.url,
            await exchange.funded_account(),
            await exchange.funded_account(),
        )
    assert printed.splitlines() == [
        "invalid_value price",
        "invalid_value strike",
        "invalid_value weight",
        "over_limit price",
    ]


async def test_accounts_configured_without_the_rules_request_trade_on_and_are_told_why(
    own_exchange, monkeypatch
):
    monkeypatch.setattr(rights, "ENDPOINTS", [each for each in rights.ENDPOINTS if each.verb != "rules"])
    async with own_exchange(services=(Service.GATEWAY, Service.KEEPER)) as exchange:
        trader = await exchange.trader(retry_seconds=0.5)
        await trader.place("buy", call("A", 100), quantity=1, price=1)
        assert "accounts.conf predates" in (await refusal(trader.rules())).reason
