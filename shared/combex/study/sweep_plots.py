"""The sweeps as one picture, after the paper's figure of them."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from combex.study.figure import new_figure, with_legend
from combex.study.sweeps import MEASURES, Sweep
from combex.study.table import Row, Table

_COLUMNS = {
    "noise": (Sweep.NOISE,),
    "orders": (Sweep.ORDERS,),
    "assets": (Sweep.ASSETS, Sweep.LISTED_PAIRS),
    "orders between auctions": (Sweep.BATCH,),
}
_LABELS = {"surplus": "surplus", "seconds": "CPU seconds", "scenarios": "binding scenarios"}


def sweep_figure(summary: Table) -> Figure:
    """A column for each sweep and a row for each measure. Bars are one standard error."""
    figure, panels = new_figure(len(_COLUMNS), len(MEASURES), shrink=0.75)
    places = [(measure, setting) for measure in MEASURES for setting in _COLUMNS]
    for panel, (measure, setting) in zip(panels, places, strict=True):
        for sweep in _COLUMNS[setting]:
            _draw(panel, [row for row in summary.rows if row["sweep"] == sweep], measure, sweep)
        panel.set(xlabel=setting, ylabel=_LABELS[measure], ylim=(0, None))
        panel.locator_params("y", nbins=4)  # Ticks that changed with the layout would push out the label.
    return with_legend(figure)


def _draw(panel: Axes, rows: Sequence[Row], measure: str, sweep: Sweep) -> None:
    values, means, errors = (
        [math.nan if (cell := row[key]) is None else float(cell) for row in rows]
        for key in ("value", measure, f"{measure}_error")
    )
    colour, label = ("tab:red", "listed pairs") if sweep is Sweep.LISTED_PAIRS else ("black", "all pairs")
    panel.errorbar(values, means, errors, color=colour, label=label, marker=".", capsize=2)
    if sweep in (Sweep.NOISE, Sweep.BATCH):
        panel.set_xscale("log")
        panel.minorticks_off()
    panel.set_xticks(values, [f"1/{1 / value:g}" if 0 < value < 1 else f"{value:g}" for value in values])
