import pytest
from playwright.async_api import expect

from tests.browser.pictures import expect_to_fit_a_phone, traces
from tests.services.cli.running import combex

ODD_ID = "</script><b>x"
# The paper's Examples 2, 4 and 5.
ORDERS = f"""id,side,type,underlying,strike,expiry,price
{ODD_ID},buy,call,DIS,110,2030-06-21,7.2
b,buy,put,DIS,150,2030-06-21,38.75
c,sell,call,DIS,150,2030-06-21,0.05
d,sell,put,DIS,110,2030-06-21,5.1
e,buy,call,AAPL + 2 MSFT,300,2030-06-21,110
f,buy,call,AAPL + MSFT,300,2030-06-21,70
g,sell,call,AAPL + 3 MSFT,300,2030-06-21,160
h,sell,call,AAPL,250,2030-06-21,5
i,buy,call,A + B,10,2030-06-21,6
j,buy,call,B + C,7,2030-06-21,6
k,sell,call,A + B + C,7,2030-06-21,10
l,sell,call,B,3,2030-06-21,2
"""


def left_in_example_4(aapl, msft):
    bought = max(0, aapl + 3 * msft - 300) + max(0, aapl - 250)
    return bought - max(0, aapl + 2 * msft - 300) - max(0, aapl + msft - 300)


async def test_a_report_lists_a_package_with_its_order_above_its_legs(page, complaints, capsys, tmp_path):
    rows = ['credit,buy,"C(X, 100) - C(X, 90)",-6', 'bid,buy,"C(X, 90)",11', 'ask,sell,"C(X, 100)",5']
    (tmp_path / "orders.csv").write_text("\n".join(["id,side,contract,price", *rows]))
    arguments = (tmp_path / "orders.csv", "--expiry", "2030-06-21", "--report", tmp_path / "out.html")
    assert combex(capsys, "clear", *arguments).status == 0
    await page.goto((tmp_path / "out.html").as_uri())
    await expect(page.get_by_role("region", name="Fills").locator("tbody tr")).to_contain_text(
        [
            "credit Bought -C(X, 90) + C(X, 100) 1 \N{MINUS SIGN}6.0000 \N{MINUS SIGN}6.0000",
            "Sold C(X, 90) 1 11.0000",
            "Bought C(X, 100) 1 5.0000",
        ],
        use_inner_text=True,
    )
    assert complaints == []


async def test_a_report_draws_one_two_and_three_assets_with_no_network(page, complaints, capsys, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    assert combex(capsys, "clear", tmp_path / "orders.csv", "--report", tmp_path / "out.html").status == 0
    await page.context.set_offline(True)
    await page.goto((tmp_path / "out.html").as_uri())

    await page.get_by_role("link", name="AAPL, MSFT").click()
    await expect(page.get_by_text("Its certificate was checked")).to_be_visible()
    heat = (await traces(page))["heatmap"]
    for msft, row in zip(heat["y"], heat["z"], strict=True):
        assert row == pytest.approx([left_in_example_4(aapl, msft) for aapl in heat["x"]], abs=0.01)

    await page.get_by_role("link", name="Next").click()
    await expect(page.get_by_role("cell", name=ODD_ID)).to_be_visible()
    curves = await traces(page)
    assert curves["Bought + offset"]["y"] == pytest.approx(curves["Payoff sold"]["y"])  # A box is worth 40.

    await page.get_by_role("link", name="Next").click()
    left_over = page.get_by_role("region", name="Binding scenarios").locator("td:last-child")
    await expect(left_over.first).to_be_visible()
    assert set(await left_over.all_text_contents()) == {"0.00"}
    await expect_to_fit_a_phone(page)
    assert complaints == []
