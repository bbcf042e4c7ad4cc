"""Pictures of the study of chains: what a match pays, and how far spreads narrow."""

from collections.abc import Sequence
from decimal import Decimal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from combex.market.check import net_sales
from combex.market.contract import OptionType
from combex.market.terms import OffsetRule
from combex.market.worst_case import liabilities
from combex.study.chains import Finding
from combex.study.figure import new_figure, with_legend

_MARGIN = 0.15  # Enough to show the slope beyond the outer strikes.


def payoff_figure(findings: Sequence[Finding]) -> Figure:
    """The richest match with L of 0 or more, and the richest with L below 0."""
    figure, panels = new_figure(2)
    matched = [each for each in findings if each.match.fills and each.rule is OffsetRule.FREE]
    for panel, owed, name in zip(panels, (False, True), ("L ≥ 0", "L < 0"), strict=True):
        if chosen := [each for each in matched if (each.match.offset < 0) == owed]:
            _draw_payoff(panel, max(chosen, key=lambda each: each.match.surplus))
        else:
            _leave_empty(panel, f"No match with {name}")
    return with_legend(figure)


def spread_figure(findings: Sequence[Finding]) -> Figure:
    """Calls and puts of the market with the most series quoted, then every series of every market."""
    figure, (*by_type, overall) = new_figure(3)
    free, zero = ([each for each in findings if each.rule is rule] for rule in OffsetRule)
    pair = max(zip(free, zero, strict=True), key=lambda pair: [len(each.spreads) for each in pair])
    for panel, kind in zip(by_type, OptionType, strict=True):
        _draw_strikes(panel, kind, *pair)
    _draw_all_series(overall, free)
    return with_legend(figure)


def _draw_payoff(panel: Axes, finding: Finding) -> None:
    match, orders = finding.match, {order.id: order for order in finding.market.orders}
    sold = net_sales((orders[fill.order], fill.quantity) for fill in match.fills)
    kinks = [float(price) for price, _ in liabilities(sold)[0] if price] or [1.0]
    prices = [kinks[0] * (1 - _MARGIN), *kinks, kinks[-1] * (1 + _MARGIN)]
    scenarios = [{finding.underlying: Decimal(f"{price:.12g}")} for price in prices]

    def payoffs(sign: int) -> list[float]:
        held = [(contract, sign * float(units)) for contract, units in sold.items() if sign * units > 0]
        return [sum(units * float(contract.payoff(at)) for contract, units in held) for at in scenarios]

    owed, owned = payoffs(1), payoffs(-1)
    panel.plot(prices, owed, label="options sold")
    panel.plot(prices, owned, label="options bought")
    panel.plot(prices, [a - b for a, b in zip(owed, owned, strict=True)], "k", label="net liability")
    panel.axhline(float(match.offset), color="tab:red", linestyle=":", label="L")
    panel.set(
        title=f"{_name(finding)}\nsurplus {match.surplus:.2f}, L = {match.offset:.2f}",
        xlabel="price at expiry",
        ylabel="payoff",
    )


def _draw_strikes(panel: Axes, kind: OptionType, free: Finding, zero: Finding) -> None:
    lines = (("listed", free if free.spreads else zero), ("implied, L = 0", zero), ("implied, L free", free))
    for colour, (label, finding) in enumerate(lines):
        points = sorted(
            (float(spread.contract.strike), spread.implied if colour else spread.listed)
            for spread in finding.spreads
            if spread.contract.type is kind
        )
        if points:
            panel.plot(*zip(*points, strict=True), ".-", color=f"C{colour}", label=label, markersize=3)
    if panel.lines:
        panel.set(title=f"{_name(free)}: {kind}s", xlabel="strike", ylabel="spread")
    else:
        _leave_empty(panel, f"No {kind} was quoted")


def _draw_all_series(panel: Axes, findings: Sequence[Finding]) -> None:
    points = [(each.listed, each.implied) for found in findings for each in found.spreads if each.implied > 0]
    if not points:
        _leave_empty(panel, "No spread with L free")
        return
    listed, implied = zip(*points, strict=True)
    panel.loglog(listed, implied, ".", color="C2", markersize=2, alpha=0.3)
    panel.plot(*[(min(listed), max(listed))] * 2, "k:", label="no change")
    panel.set(title="Every series, L free", xlabel="listed spread", ylabel="implied spread")


def _name(finding: Finding) -> str:
    return f"{finding.underlying} {finding.market.expiry}"


def _leave_empty(panel: Axes, reason: str) -> None:
    panel.set_axis_off()
    panel.text(0.5, 0.5, reason, horizontalalignment="center")
