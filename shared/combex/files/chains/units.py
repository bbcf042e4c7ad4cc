"""Find from a chain's own prices what its headings leave open: the scale, the currency, the layout."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import ROUND_HALF_EVEN, Decimal
from operator import attrgetter
from statistics import median

from combex.files.chains.entries import SeriesRow
from combex.files.notes import Notes
from combex.files.values.cells import is_blank, located
from combex.files.values.numbers import Numbers
from combex.market.amounts import ZERO, exactly, plain, to_tick
from combex.market.contract import OptionType
from combex.market.rejection import Code, Rejected

# No price moves faster than its strike, so against strikes times 1000 none moves faster than 0.001.
_TOO_STEEP_FOR_THOUSANDTHS = Decimal("0.0015")
_TOO_FLAT_TO_TELL = Decimal("0.00005")


def scale_strikes(entries: list[SeriesRow], divisor: int | None, numbers: Numbers, notes: Notes) -> None:
    """Divide the strikes that no symbol settles. One heading, `strike_price`, is used with both scales."""
    unsettled = [entry for entry in entries if not (entry.symbol and entry.symbol.certain)]
    divisor = (divisor or _find_divisor(unsettled, numbers)) if unsettled else 1
    if divisor != 1:
        example = unsettled[0].strike
        notes.say(f"strikes are divided by {divisor}, so {plain(example)} is {plain(example / divisor)}")
        for entry in unsettled:
            entry.strike /= divisor


def _find_divisor(entries: list[SeriesRow], numbers: Numbers) -> int:
    strikes = {entry.strike for entry in entries}
    if any(strike % 1 for strike in strikes) or min(strikes) < 100:
        return 1
    first = entries[0].record
    if not is_blank(first.spot) and (spot := numbers.read(first.spot, "underlying price", rounded=True)) > 0:
        return 1000 if median(e.strike for e in entries if e.root == entries[0].root) > 50 * spot else 1
    slope = _slope(entries)
    if slope > _TOO_STEEP_FOR_THOUSANDTHS:
        return 1
    layout = first.section.layout
    optionmetrics = layout.spelling("type") in ("cpflag", "ccallpput")
    if layout.spelling("strike").endswith("1000") or (optionmetrics and entries[0].symbol):
        return 1000
    mostly_round = 2 * sum(strike % 250 == 0 for strike in strikes) > len(strikes)
    if mostly_round and slope > _TOO_FLAT_TO_TELL:
        return 1000
    shares = [price / entry.strike for entry in entries if (price := entry.ask or entry.bid)]
    if (shares and median(shares) > _TOO_STEEP_FOR_THOUSANDTHS) or (
        max(strikes) < 10_000 and not mostly_round
    ):
        return 1
    if optionmetrics:
        return 1000
    if max(strikes) < 10_000:
        return 1
    strike = entries[0].strike
    reason = (
        f"strike {plain(strike)} could be that or {plain(strike / 1000)}, and the prices don't show which"
    )
    raise Rejected(Code.AMBIGUOUS, "strike", f"{first.place}: {reason}; give --strike-divisor 1 or 1000")


def _ladders(entries: Iterable[SeriesRow]) -> Iterable[list[SeriesRow]]:
    """The entries with an ask that differ only in strike, lowest first."""
    ladders = defaultdict(list)
    for entry in entries:
        if entry.ask:
            ladders[entry.root, entry.expiry, entry.type, entry.record.quote_date].append(entry)
    return (sorted(ladder, key=attrgetter("strike")) for ladder in ladders.values())


def _slope(entries: list[SeriesRow]) -> Decimal:
    """How far prices move, at the least, for each unit of strike."""
    rise = run = ZERO
    for low, high in ((ladder[0], ladder[-1]) for ladder in _ladders(entries)):
        if low.ask and high.ask and low.strike < high.strike:
            rise += max((low.bid or ZERO) - high.ask, (high.bid or ZERO) - low.ask, ZERO)
            run += high.strike - low.strike
    return rise / run if run else ZERO


def orient_legs(entries: list[SeriesRow], notes: Notes) -> None:
    """Where nothing labels the two halves of a row, the calls are the half that falls with the strike."""
    unlabelled = [
        entry
        for entry in entries
        if len(entry.record.section.layout.legs) == 2 and not (entry.symbol or entry.record.labelled_type)
    ]
    falls = ZERO
    for ladder in _ladders(unlabelled):
        fall = (ladder[0].ask or ZERO) - (ladder[-1].ask or ZERO)
        falls += fall if ladder[0].type is OptionType.CALL else -fall
    if falls < 0:
        for entry in unlabelled:
            entry.type = OptionType.PUT if entry.type is OptionType.CALL else OptionType.CALL
    if unlabelled:
        on_left = (unlabelled[0].record.leg == 0) == (unlabelled[0].type is OptionType.CALL)
        notes.say(f"the calls are on the {'left' if on_left else 'right'}")


def convert_coin_prices(entries: list[SeriesRow], numbers: Numbers, notes: Notes) -> None:
    """Put prices quoted in the coin into the currency of the strikes.

    Deribit's `underlying_price` is the forward to that expiry, which keeps put-call parity at a rate of 0.
    """
    by_root = defaultdict(list)
    for entry in entries:
        currency = entry.record.currency
        if (entry.symbol and entry.symbol.coin) or (currency and currency.upper() == entry.root):
            by_root[entry.root].append(entry)
    for root, listed in by_root.items():
        if _is_priced_in_coin(root, listed):
            notes.say(f"prices are in {root}, and are multiplied by each row's underlying price")
            for entry in listed:
                try:
                    _convert(entry, numbers)
                except Rejected as error:
                    raise located(entry.record.place, error) from None


def _is_priced_in_coin(root: str, entries: list[SeriesRow]) -> bool:
    if currency := entries[0].record.currency:
        return currency.upper() == root
    prices = [price for entry in entries if (price := entry.ask or entry.bid)]
    return bool(prices) and median(prices) < 1 and median(entry.strike for entry in entries) > 500


def _convert(entry: SeriesRow, numbers: Numbers) -> None:
    if not (entry.bid or entry.ask):
        return
    text = entry.record.spot
    if is_blank(text) or (spot := numbers.read(text, "underlying price", rounded=True)) <= 0:
        reason = f"prices are in {entry.root} and strikes are not; add a column underlying_price"
        raise Rejected(Code.MISSING_FIELD, "underlying_price", reason)
    with exactly():
        entry.bid = entry.bid and to_tick(entry.bid * spot, ROUND_HALF_EVEN)
        entry.ask = entry.ask and to_tick(entry.ask * spot, ROUND_HALF_EVEN)


def check_units(entries: list[SeriesRow], notes: Notes) -> None:
    """Warn where prices can't be in the units of the strikes.

    A put is worth less than its strike. A call and a put with a higher strike are worth their distance.
    """
    put_type = OptionType.PUT
    puts = [
        entry.bid > entry.strike for entry in entries if entry.type is put_type and entry.bid and entry.strike
    ]
    ends = {(ladder[0].root, ladder[0].expiry, ladder[0].type): ladder for ladder in _ladders(entries)}
    covers = [
        ((calls[0].ask or ZERO) + (put.ask or ZERO)) / (put.strike - calls[0].strike)
        for (root, expiry, kind), calls in ends.items()
        if kind is OptionType.CALL
        for put in ends.get((root, expiry, OptionType.PUT), [])[-1:]
        if put.strike > calls[0].strike
    ]
    if 4 * sum(puts) > len(puts) or (covers and median(covers) < Decimal("0.1")):
        notes.say(
            "warning: prices and strikes seem to be in different units; prices must be for one unit, in the"
            " currency of the strikes, and --strike-divisor sets the scale of the strikes"
        )
