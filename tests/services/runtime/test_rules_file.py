from datetime import date, time
from decimal import Decimal

import pytest

from combex import Rejected
from combex_services.runtime.rules_file import load_rules
from tests.services.cli.running import combex


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rules.toml"


def test_the_environment_overrides_the_file_which_overrides_the_defaults(path):
    path.write_text("rate = 0.05\nlot = 1\n[single]\ninterval_seconds = 3\n[limits]\nopen_orders = 7")
    rules = load_rules(
        path,
        {
            "COMBEX_RULES__LOT": "0.1",
            "COMBEX_RULES__CLOSE_TIME": "21:15:00",
            "COMBEX_RULES__SINGLE__CLEARING": "batch",
            "COMBEX_RULES__LISTING__EXPIRIES": "[2030-06-21]",
            "COMBEX_RULES__ACCOUNTS__MAKER__REQUESTS_PER_SECOND": "9",
        },
    )
    assert (rules.rate, rules.lot, rules.close_time) == (Decimal("0.05"), Decimal("0.1"), time(21, 15))
    assert (rules.single.clearing, rules.single.interval_seconds) == ("batch", 3)
    assert rules.listing.expiries == {date(2030, 6, 21)}
    assert (rules.limits_of("maker").requests_per_second, rules.limits_of("maker").open_orders) == (9, 7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lots = 1", 'no field "lots"'),
        ("lot = 0", "must be above zero"),
        ("rate = 5", "write 5% as 0.05"),
        ("exchange_share = 1.5", "from 0 to 1"),
        ("offset = 'none'", "offset"),
        ("[single]\nclearing = 'often'", "single.clearing"),
        ("[baskets]\ninterval_seconds = -1", "baskets.interval_seconds"),
        ("[listing]\nunderlyings = ['aapl']", "upper case"),
        ("[accounts.maker]\nopen_orders = 0", "open_orders"),
        ("lot = ", "line 1"),
    ],
)
def test_the_exchange_does_not_start_on_a_bad_rule_and_names_the_file_and_the_fault(
    capsys, path, text, words
):
    path.write_text(f"{text}\n")
    ended = combex(capsys, "up", "--port", 0, "--data", path.parent / "data", "--rules", path)
    assert (ended.status, str(path) in ended.err, words in ended.err) == (2, True, True), ended.err


def test_a_bad_override_is_named():
    with pytest.raises(Rejected, match="COMBEX_RULES__SINGLE__CLEARNIG"):
        load_rules(None, {"COMBEX_RULES__SINGLE__CLEARNIG": "batch"})
