import pytest
from playwright.async_api import expect

from combex_services.local.nats_server import free_port
from combex_services.runtime.names import Service
from tests.browser.pictures import fits_a_phone, traces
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
        assert await fits_a_phone(page)
        assert complaints == []

        await ask(page, "<img src=x>")
        await expect(quote.locator(".problem")).to_contain_text('"<img src=x>" is not a contract')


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
