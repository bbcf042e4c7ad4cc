import asyncio
import json
import re

import aiohttp
import pytest

from tests.services.console.serving import next_event, running_console
from tests.support.live import EXPIRY, call, ticker


@pytest.fixture(scope="module")
async def console(shared_exchange):
    async with running_console(shared_exchange) as address:
        yield address


@pytest.fixture
async def visitor(console):
    async with aiohttp.ClientSession(console) as session:
        yield session


async def test_the_page_and_all_that_it_loads_come_from_the_console_under_a_strict_policy(visitor):
    async with visitor.get("/") as page:
        policy = page.headers["Content-Security-Policy"]
        wanted = set(re.findall(r'(?:src|href)="([^#"]+)"', await page.text()))
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe-inline" not in policy
    fetched = set()
    while address := next(iter(wanted - fetched), None):
        assert address.startswith("static/")
        async with visitor.get(f"/{address}") as response:
            assert response.status == 200, address
            text = await response.text()
        fetched.add(address)
        if "plotly" not in address:
            wanted |= {f"static/{name}" for name in re.findall(r'"\./([^"]+)"', text)}
            assert "innerHTML" not in text
    assert "static/plotly.min.js" in fetched


async def test_a_match_comes_live_and_opens_without_naming_an_account(exchange, visitor):
    name = ticker()
    buyer, seller = await exchange.trader("secret_buyer"), await exchange.trader("secret_seller")
    async with visitor.get("/events") as events:
        await buyer.place("buy", call(name, 100), quantity=2, price=12, client_order_id="secret_id")
        await next_event(events, "markets", lambda markets: name in {m["book"] for m in markets})
        await seller.place("sell", call(name, 100), quantity=2, price=10)
        tape = await next_event(
            events, "tape", lambda lines: lines and lines[0]["series"][0]["contract"]["basket"] == name
        )
    async with visitor.get(f"/matches/{tape[0]['sequence']}") as response:
        match = (await response.json())["value"]
    assert (match["surplus"], match["premium"], match["offset"], match["proof"]) == ("4", "0", "0", "exact")
    assert {(leg["side"], leg["price"]) for leg in match["legs"]} == {("buy", "11"), ("sell", "11")}
    assert "secret" not in json.dumps([tape, match])
    assert (await visitor.get("/matches/99999999")).status == 404


async def test_a_market_shows_implied_prices_the_frontier_and_a_distribution_that_fits(exchange, visitor):
    name, trader = ticker(), await exchange.trader()
    for side, strike, price in [("sell", 90, 15), ("sell", 100, 11), ("sell", 110, 5), ("buy", 100, 8)]:
        await trader.place(side, call(name, strike), quantity=1, price=price)
    async with visitor.get("/events", params={"book": name, "expiry": EXPIRY}) as events:
        _, middle, high = await next_event(events, "chain")
        fit = await next_event(events, "distribution")
    assert (middle["listed_ask"], middle["ask"]) == ("11", "10")  # Half of each neighbour covers it.
    assert (middle["ask_on_frontier"], high["ask_on_frontier"]) == (False, True)
    value = sum(p * max(0, s - 100) for s, p in zip(fit["prices"], fit["probabilities"], strict=True))
    assert 8 - 1e-4 <= value <= 10 + 1e-4


async def test_services_are_counted_and_their_hosts_not_named(visitor):
    async with visitor.get("/events") as events:
        health = await next_event(events, "health")
    assert health["services"]["keeper"] == 1
    assert {queue["queue"] for queue in health["queues"]} == {"single", "combo"}
    assert "keeper-1" not in json.dumps(health)


@pytest.mark.parametrize(
    ("question", "field", "words"),
    [
        ({"contract": "P(2 AAPL + MSFT 700)"}, "contract", "write C(2 AAPL - MSFT, 50"),
        ({"contract": "C(AAPL, 1OO)", "expiry": EXPIRY}, "strike", "is not a number"),
        ({"contract": "C(AAPL, 100)"}, "expiry", "needs an expiry"),
        ({"contract": call("AAPL", 100), "size": "0"}, "size", "must be above zero"),
        ({"contract": "C" * 5000}, "contract", "up to about 4096 characters"),
    ],
)
async def test_a_typing_error_is_explained(visitor, question, field, words):
    async with visitor.post("/quote", json=question) as response:
        answer = await response.json()
    assert (response.status, answer["field"]) == (400, field)
    assert words in answer["problem"]


async def test_a_plain_form_gets_no_quote_and_a_wildcard_is_no_market(visitor):
    assert (await visitor.post("/quote", data=json.dumps({"contract": call("X", 1)}))).status == 400
    assert (await visitor.get("/events", params={"book": "*", "expiry": EXPIRY})).status == 400


async def test_quotes_are_for_a_size_and_are_rationed(exchange, visitor):
    name, trader = ticker(), await exchange.trader()
    for price in (10, 12):
        await trader.place("sell", call(name, 100), quantity=1, price=price)
    question = {"contract": f"C({name}, 100)", "expiry": EXPIRY, "size": "2"}
    responses = await asyncio.gather(*(visitor.post("/quote", json=question) for _ in range(20)))
    answers = {response.status: await response.json() for response in responses}
    assert answers.keys() == {200, 429}
    assert (answers[200]["value"]["bid"], answers[200]["value"]["ask"]) == (None, "11")
    assert "try again" in answers[429]["problem"]
