import pytest

from tests.services.cli.running import combex

STOCKS = "symbol,bid,ask\nA300621C00010000,1,2\nB300621C00020000,2,3\n"
INDEX = ("--basket", "AB2=A + B")


@pytest.fixture
def stocks(tmp_path):
    (path := tmp_path / "stocks.csv").write_text(STOCKS)
    return path


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("symbol,bid,ask\nAB2300621C00030000,7,8\n", ()),
        ("type,strike,expiry,bid,ask\ncall,30,2030-06-21,7,8\n", ("--underlying", "AB2")),
        ("side,type,underlying,strike,expiry,price\nbuy,call,ab2,30,2030-06-21,7\n", ()),
        ('side,contract,price\nbuy,"C(AB2, 30, 2030-06-21)",7\n', ()),
    ],
)
def test_options_on_a_name_trade_against_the_chains_of_its_assets(capsys, tmp_path, stocks, text, flags):
    (index := tmp_path / "index.csv").write_text(text)
    arguments = ("clear", index, stocks, "--json", "--lot", 1, *flags)
    (market,) = combex(capsys, *arguments, *INDEX).markets
    assert (market["underlyings"], market["surplus"]) == (["A", "B"], "2")  # 7 less 2 and 3.
    assert [each["surplus"] for each in combex(capsys, *arguments).markets] == ["0"] * 3


def test_a_contract_to_quote_may_use_a_name(capsys, stocks):
    wanted = ("--contract", "C(AB2, 30, 2030-06-21)")
    (market,) = combex(capsys, "quote", stocks, "--json", "--lot", 1, *INDEX, *wanted).markets
    (quote,) = market["quotes"]
    assert quote["contract"] == "C(A + B, 30, 2030-06-21)"
    assert float(quote["ask"]) == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(("text", "words"), [("A + B", "needs a name"), ("A=A + B", "itself the name")])
def test_a_bad_definition_names_its_flag(capsys, stocks, text, words):
    outcome = combex(capsys, "clear", stocks, "--basket", text)
    assert (outcome.status, "--basket" in outcome.err, words in outcome.err) == (2, True, True)
