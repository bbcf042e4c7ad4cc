"""The tables of the paper's Appendix C, and the rows behind them. Averages pool all markets and series."""

from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from combex.market.contract import OptionType
from combex.market.terms import OffsetRule
from combex.study.chains import Finding, Spread
from combex.study.table import Row, Table

TOTAL = "Total"
"""Tickers are in upper case, so this is none of them."""


def summaries(findings: Sequence[Finding]) -> list[Table]:
    """Matching and quoting by underlying, with the offset free and at 0."""
    free, zero = ([each for each in findings if each.rule is rule] for rule in OffsetRule)
    return [
        Table("matching-free", "Matches, L free", _by_underlying(free, _matching_free)),
        Table("quoting-free", "Quotes in markets with no match, L free", _by_underlying(free, _quoting)),
        Table("matching-zero", "Matches, L = 0", _by_underlying(zero, _matching_zero)),
        Table("quoting-zero", "Quotes in markets with no match, L = 0", _by_underlying(zero, _quoting)),
    ]


def details(findings: Sequence[Finding]) -> list[Table]:
    series = [_series(finding, spread) for finding in findings for spread in finding.spreads]
    return [
        Table("markets", "Every market", list(map(_market, findings))),
        Table("series", "Every series that was quoted", series),
    ]


def _by_underlying(findings: Sequence[Finding], summarise: Callable[[Sequence[Finding]], Row]) -> list[Row]:
    groups: dict[str, list[Finding]] = {}
    for finding in sorted(findings, key=lambda each: each.underlying):
        groups.setdefault(finding.underlying, []).append(finding)
    return [{"stock": name, **summarise(group)} for name, group in [*groups.items(), (TOTAL, findings)]]


def _size(findings: Sequence[Finding]) -> Row:
    series = sum(each.series for each in findings)
    return {"series": series, "markets": len(findings), "series_a_market": round(series / len(findings))}


def _matching_free(findings: Sequence[Finding]) -> Row:
    matched = [each for each in findings if each.match.fills]
    owing = [each for each in matched if each.match.offset >= 0]
    return {
        **_size(findings),
        "matches_L>=0": len(owing),
        "mean_profit": _mean(float(each.match.surplus) for each in owing),
        "matches_L<0": len(matched) - len(owing),
        "mean_interest_%": _mean(100 * e.interest_rate for e in matched if e.interest_rate is not None),
    }


def _matching_zero(findings: Sequence[Finding]) -> Row:
    profits = [float(each.match.surplus) for each in findings if each.match.fills]
    return {**_size(findings), "matches": len(profits), "mean_profit": _mean(profits)}


def _quoting(findings: Sequence[Finding]) -> Row:
    quoted = [each for each in findings if not each.match.fills]
    spreads = [spread for each in quoted for spread in each.spreads]
    calls, puts = ([each for each in spreads if each.contract.type is kind] for kind in OptionType)
    orders = sum(len(each.market.orders) for each in quoted)
    leading = sum(each.frontier_orders or 0 for each in quoted)
    listed, implied = sum(each.listed for each in spreads), sum(each.implied for each in spreads)
    return {
        "series": len(spreads),
        "orders": orders,
        "frontier": leading,
        "frontier_%": 100 * leading / orders if orders else None,
        "call_spread": _mean(each.listed for each in calls),
        "put_spread": _mean(each.listed for each in puts),
        "implied_call": _mean(each.implied for each in calls),
        "implied_put": _mean(each.implied for each in puts),
        "reduced_%": 100 * (1 - implied / listed) if listed else None,
    }


def _market(finding: Finding) -> Row:
    quoted = not finding.match.fills
    return {
        "underlying": finding.underlying,
        "expiry": str(finding.market.expiry),
        "offset_rule": finding.rule.value,
        "series": finding.series,
        "orders": len(finding.market.orders),
        "status": finding.match.status.value,
        "fills": len(finding.match.fills),
        "surplus": finding.match.surplus,
        "offset": finding.match.offset,
        "interest_rate": finding.interest_rate,
        "frontier": finding.frontier_orders,
        "listed_spread_sum": sum(each.listed for each in finding.spreads) if quoted else None,
        "implied_spread_sum": sum(each.implied for each in finding.spreads) if quoted else None,
    }


def _series(finding: Finding, spread: Spread) -> Row:
    return {
        "contract": spread.contract.id,
        "offset_rule": finding.rule.value,
        "listed_bid": spread.listed_bid,
        "listed_ask": spread.listed_ask,
        "implied_bid": spread.implied_bid,
        "implied_ask": spread.implied_ask,
    }


def _mean(values: Iterable[float]) -> float | None:
    return fmean(found) if (found := list(values)) else None
