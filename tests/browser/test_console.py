import pytest
from playwright.async_api import expect

from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service
from tests.browser.pictures import expect_to_fit_a_phone, traces
from tests.services.console.serving import running_console
from tests.support.live import EXPIRY, call, put


async def ask(page, contract, size=1):
    await page.get_by_label("size").fill(str(size))
    await page.get_by_role("textbox", name="contract").fill(contract)
    await page.keyboard.press("Enter")


async def test_an_order_becomes_a_match_that_opens_and_any_contract_is_quoted(exchange, page, complaints):
    buyer, seller = await exchange.trader("alice"), await exchange.trader("robert")
    main, quote = page.locator("main"), page.locator("#quote")
    async with running_console(exchange) as address:
        await page.goto(address)
        await expect(main).to_contain_text("No markets yet")

        for strike, price in [(90, 15), (100, 11), (110, 5)]:
            await seller.place("sell", call("DIS", strike), quantity=10, price=price)
        row = main.locator('tr[data-key="100"]')
        await expect(row.locator(".better")).to_have_text("10.00")  # Half of each neighbour covers it.
        await expect(row.locator(".frontier")).to_have_count(0)
        await expect(main.locator("tr .frontier")).to_have_count(2)
        await expect(main).to_contain_text("Median")

        await buyer.place("buy", call("DIS", 100), quantity=2, price="10.5")
        await page.locator("#tape").get_by_role("link", name="Match 1").press("Enter")
        await expect(main.locator(".facts .value")).to_have_text(["1.00", "0.00", "0.00", "Exact"])
        await expect(main).to_contain_text("Its certificate was checked")
        await expect(main.locator("tbody tr")).to_have_count(3)
        drawn = await traces(page)
        sold, bought = drawn["Payoff sold"], drawn["Payoff bought"]
        assert sold["y"] == pytest.approx([2 * max(0, s - 100) for s in sold["x"]])
        assert bought["y"] == pytest.approx([max(0, s - 90) + max(0, s - 110) for s in bought["x"]])

        await seller.place("sell", put("AAPL", 200), quantity=10, price=7)
        await seller.place("sell", put("MSFT", 300), quantity=10, price=4)
        await ask(page, "P(2 AAPL + MSFT, 700)", size=3)
        await expect(quote.locator(".facts .value")).to_have_text(["None", "18.00"])
        pays = (await traces(page, "#quote"))["Pays"]
        assert pays["y"] == pytest.approx([3 * max(0, 700 - value) for value in pays["x"]])

        await ask(page, "C(APPL, 200)")
        await expect(quote).to_contain_text("No market in APPL")

        await page.get_by_role("link", name="Services").click()
        await expect(main.get_by_text("1 running")).to_have_count(6)
        await page.goto(f"{address}/#/market/DIS/{EXPIRY}")
        await expect(row).to_be_visible()
        await expect_to_fit_a_phone(page)
        assert complaints == []

        await ask(page, "<img src=x>")
        await expect(quote.locator(".problem")).to_contain_text('"<img src=x>" is not a contract')


async def test_an_index_is_a_chain_with_sizes_depth_trades_and_volatility(own_exchange, page, complaints):
    rules = 'lot = 1\nas_of = 2129-06-21\n[baskets]\nclearing = "continuous"\nnames.PAIR = "A + B"'
    async with own_exchange(rules=rules) as exchange, running_console(exchange) as address:
        maker, taker = await exchange.trader(), await exchange.trader()
        for contract in (call("PAIR", 100), put("PAIR", 100)):
            for side, quantity, price in [("buy", 4, "7.87"), ("buy", 6, "7.5"), ("sell", 9, "8.07")]:
                await maker.place(side, contract, quantity=quantity, price=price)
        await taker.place("buy", call("PAIR", 100), quantity=2, price="8.07")
        await page.goto(f"{address}/#/market/baskets/{EXPIRY}")
        await expect(page.locator(".chain-title")).to_have_text("PAIRForward 100.00")
        # At the money for a year, 20% volatility is worth 7.97% of the forward.
        cells = ["7.87 4", "7.87", "8.07", "8.07 7", "8.07 2", "20.0"]
        calls = page.locator('tr[data-key="100"] td.call')
        await expect(calls).to_have_text(cells, use_inner_text=True, timeout=120_000)  # It may compile.
        await page.get_by_label("Show depth").check()
        await expect(calls.first).to_have_text("7.87 4 7.50 6", use_inner_text=True)
        await expect(page.locator("#tape a")).to_contain_text("C(PAIR, 100)2 at 8.07")
        await expect_to_fit_a_phone(page)
        assert complaints == []


async def test_packages_rest_are_quoted_with_their_payoff_and_show_in_a_match(exchange, page, complaints):
    buyer, seller = await exchange.trader(), await exchange.trader()
    main, quote = page.locator("main"), page.locator("#quote")
    low, middle, high = (call("KO", strike) for strike in (90, 100, 110))
    await seller.place("sell", f"{low} - {middle}", quantity=5, price=6)
    await seller.place("buy", f"{high} - {middle}", quantity=5, price=-3)
    await seller.place("sell", high, quantity=5, price=2)
    async with running_console(exchange) as address:
        await page.goto(f"{address}/#/market/KO/{EXPIRY}")
        resting = main.get_by_role("region", name="Resting packages").locator("tbody tr")
        rows = ["C(KO, 90) - C(KO, 100) \N{EN DASH} 6.00 5", "C(KO, 100) - C(KO, 110) \N{EN DASH} 3.00 5"]
        await expect(resting).to_have_text(rows, use_inner_text=True)

        await ask(page, "C(KO, 110) - C(KO, 90)", size=2)
        await expect(quote.locator(".facts .value").first).to_have_text("\N{MINUS SIGN}9.00")
        pays = (await traces(page, "#quote"))["Pays"]
        assert pays["y"] == pytest.approx([-2 * min(20, max(0, price - 90)) for price in pays["x"]])

        await ask(page, "C(KO + PEP, 200) - C(KO, 100)")
        await expect(quote.locator("chart-frame")).to_have_count(2, timeout=120_000)  # It may compile.

        await buyer.place("buy", f"{low} - {high}", quantity=2, price=9)
        line = page.locator("#tape a").first
        await expect(line).to_contain_text("C(KO, 90) - C(KO, 110)2 at 9.00")
        await line.click()
        fills = main.get_by_role("region", name="Fills").locator("tbody tr")
        await expect(fills).to_have_count(9)
        await expect(fills.filter(has_text="C(KO, 90) - C(KO, 110)")).to_contain_text("9.0000")
        drawn = await traces(page)
        assert drawn["Payoff sold"]["y"] == pytest.approx(drawn["Payoff bought"]["y"])
        await expect_to_fit_a_phone(page)
        assert complaints == []


async def test_the_page_tells_of_an_outage_and_recovers_by_itself(exchange, page):
    port, state = free_port(), page.locator("#link")
    async with running_console(exchange, port) as address:
        await page.goto(address)
        await expect(state).to_have_text("Live")
    await expect(state).to_have_text("Disconnected")
    await exchange.services.stop("gateway-1")
    async with running_console(exchange, port):
        await expect(page.get_by_role("alert")).to_contain_text("The exchange is not answering")
        await exchange.services.start([Service.GATEWAY])
        await expect(page.get_by_role("alert")).to_be_hidden()
        await expect(state).to_have_text("Live")
