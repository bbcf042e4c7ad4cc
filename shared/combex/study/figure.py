"""Figures that need no display, and leave matplotlib's global state alone."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_PANEL_INCHES = (3.9, 3.1)


def new_figure(columns: int, rows: int = 1, shrink: float = 1) -> tuple[Figure, list[Axes]]:
    width, height = (shrink * inches for inches in _PANEL_INCHES)
    figure = Figure(figsize=(columns * width, rows * height), dpi=90, layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns)]
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def with_legend(figure: Figure) -> Figure:
    """One legend below all the panels, where it hides no line."""
    lines = {
        label: line
        for panel in figure.axes
        for line, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False)
    return figure
