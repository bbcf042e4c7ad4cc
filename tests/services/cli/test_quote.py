import pytest

from tests.files.samples import write
from tests.services.cli.running import combex

CHAIN = """
    symbol,bid,ask
    X300621C00090000,14,15
    X300621C00100000,1,20
    X300621C00110000,2,3
    X300719C00100000,0,0
"""
TWO_STOCKS = """
    side,type,underlying,strike,expiry,price
    sell,call,A,10,2030-06-21,3
    sell,call,B,20,2030-06-21,4
"""


def quotes(market):
    return {quote["contract"]: (quote["bid"], quote["ask"]) for quote in market["quotes"]}


def test_every_series_is_quoted_even_in_a_market_without_orders(capsys, tmp_path):
    june, july = combex(capsys, "quote", write(tmp_path, CHAIN), "--json").markets
    # Half of each neighbour covers the middle strike, for (15 + 3) / 2.
    middle = june["quotes"][1]
    assert (middle["contract"], middle["ask"], middle["listed_ask"]) == ("C(X, 100, 2030-06-21)", "9", "20")
    assert quotes(july) == {"C(X, 100, 2030-07-19)": (None, None)}


def test_contracts_may_repeat_and_be_symbols_and_have_a_size(capsys, tmp_path):
    wanted = ("--contract", "X300621C00095000", "--contract", "C(X, 80, 2030-06-21)")
    (market,) = combex(capsys, "quote", write(tmp_path, CHAIN), "--json", *wanted).markets
    assert [quote["ask"] for quote in market["quotes"]] == ["12", "25"]
    (market,) = combex(capsys, "quote", write(tmp_path, CHAIN), "--json", "--size", "4", *wanted).markets
    assert [quote["ask"] for quote in market["quotes"]] == [None, None]


def test_what_would_trade_is_taken_out_first(capsys, small_books):
    (market,) = combex(capsys, "quote", small_books / "equal-prices.csv", "--json").markets
    assert quotes(market) == {"C(XYZ, 100, 2030-06-21)": ("5", None)}


def test_a_basket_joins_the_markets_of_its_assets(capsys, tmp_path):
    wanted = ("--contract", "C(A + B, 30, 2030-06-21)")
    (market,) = combex(capsys, "quote", write(tmp_path, TWO_STOCKS), "--json", *wanted).markets
    assert (market["underlyings"], market["frontier"]) == (["A", "B"], None)
    assert float(market["quotes"][0]["ask"]) == pytest.approx(7, abs=1e-4)


def test_the_frontier_leaves_out_orders_that_others_better(capsys, tmp_path):
    june, _ = combex(capsys, "quote", write(tmp_path, CHAIN), "--json").markets
    assert june["frontier"] == [f"X300621C00{k}000-{side}" for k in ("090", "110") for side in ("bid", "ask")]


def test_the_smooth_distribution_prices_the_orders_and_lies_within_the_bounds(capsys, tmp_path):
    june, july = combex(capsys, "quote", write(tmp_path, CHAIN), "--json", "--distribution").markets
    smooth, ranges = june["distribution"]["smooth"], june["distribution"]["ranges"]
    points = zip(smooth["prices"], smooth["probabilities"], strict=True)
    assert 14 - 1e-6 <= sum(max(price - 90, 0) * chance for price, chance in points) <= 15 + 1e-6
    assert sum(span["smooth"] for span in ranges) == pytest.approx(1)
    assert all(span["least"] - 1e-6 <= span["smooth"] <= span["most"] + 1e-6 for span in ranges)
    assert july["distribution"] is None


def test_people_get_tables(capsys, tmp_path):
    lines = combex(capsys, "quote", write(tmp_path, CHAIN), "--distribution").out.splitlines()
    assert lines[2].split()[-4:] == ["14", "15", "14", "15"]
    assert "Orders on the frontier: 4 of 6." in lines
    assert any("Smooth fit" in line for line in lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--contract", "C(X, 1)"), "expiry"),
        (("--size", "0"), "size"),
        (("--size", "1.5", "--lot", "1"), "lots"),
    ],
)
def test_a_bad_request_exits_with_2(capsys, tmp_path, arguments, cause):
    outcome = combex(capsys, "quote", write(tmp_path, CHAIN), *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_in_full_gives_the_price_of_the_last_lot(capsys, tmp_path):
    asks = write(tmp_path, TWO_STOCKS.replace("B,20", "A,10"))
    for flags, ask in (((), "3.5"), (("--in-full",), "4")):
        (market,) = combex(capsys, "quote", asks, "--json", "--size", "2", *flags).markets
        assert quotes(market) == {"C(A, 10, 2030-06-21)": (None, ask)}


def test_in_full_works_for_baskets_too(capsys, tmp_path):
    asks, put = (
        write(tmp_path, TWO_STOCKS + "    sell,call,A,10,2030-06-21,5\n    sell,call,B,20,2030-06-21,7\n"),
        "C(A + B, 30, 2030-06-21)",
    )
    for flags, ask in (((), (3 + 5 + 4 + 7) / 2), (("--in-full",), 5 + 7)):
        (market,) = combex(capsys, "quote", asks, "--json", "--size", "2", "--contract", put, *flags).markets
        assert float(quotes(market)[put][1]) == pytest.approx(ask, abs=1e-4)


def test_a_market_with_baskets_has_a_frontier_and_a_labelled_joint_distribution(capsys, tmp_path):
    orders = write(tmp_path, TWO_STOCKS + "    sell,call,A + B,30,2030-06-21,8\n")
    (market,) = combex(capsys, "quote", orders, "--json", "--distribution").markets
    assert market["frontier"] == ["o1", "o2"]
    assert market["distribution"]["joint"]["correlations"][0][0] == 1
    assert market["distribution"]["note"] in combex(capsys, "quote", orders, "--distribution").out
