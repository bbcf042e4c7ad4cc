"""`combex study`: the paper's experiments, on any chains.

Solvers and plots are imported inside the commands, because every service starts through this package.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Annotated

import typer

from combex.files import Reading
from combex.market.amounts import parse_amount
from combex.market.basket import parse_ticker
from combex.market.contract import parse_date
from combex.market.rejection import Code, Rejected, quoted
from combex.market.terms import Terms
from combex.study.table import Cell, Table
from combex_services.cli import options
from combex_services.cli.files.loading import load
from combex_services.cli.groups import with_groups
from combex_services.cli.output.terminal import progress_bar, show, show_table, tell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from combex.study.calibration import Chain

study = typer.Typer(help="Rerun the paper's experiments on any chains.", no_args_is_help=True)

ChainFiles = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="[FILE...]", help="Option chains to calibrate on. Default: built-in model chains."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write CSV files and plots to this folder.")]
CalibrateOn = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="The expiry to use. Default: the first with the most assets."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same markets.")]


@study.command()
@with_groups
def chains(
    files: options.Files,
    out: Out = None,
    *,
    source: options.SourceOptions,
) -> None:
    """Show the matches and the narrower spreads that one market for all strikes would bring."""
    from combex.study.chain_tables import details, summaries
    from combex.study.chains import study_chains

    reading, terms = _read(files, source, options.AuctionOptions())
    if not (source.as_of or reading.quote_date or terms.rate):
        tell(
            f"the files have no quote date, so implied interest runs from {terms.as_of}; --as-of sets the day"
        )
    _make(out)
    with progress_bar("Clearing and quoting") as report:
        findings = study_chains(reading, terms, report)
    tables = summaries(findings)
    _show(tables, places=2)
    if out:
        from combex.study.chain_plots import payoff_figure, spread_figure

        figures = {"payoff": payoff_figure(findings), "spreads": spread_figure(findings)}
        _save(out, [*tables, *details(findings)], figures)


@study.command()
@with_groups
def baskets(
    files: ChainFiles = None,
    out: Out = None,
    markets: Annotated[
        int, typer.Option(min=1, max=1000, help="Markets at each point. The paper has 40.")
    ] = 5,
    seed: Seed = 1,
    calibrate_on: CalibrateOn = None,
    deadline: options.Deadline = 60,
    *,
    source: options.SourceOptions,
) -> None:
    """Clear synthetic markets while noise, orders, assets and the size of a batch vary."""
    from combex.study.sweeps import Plan, details, run_sweeps, summary

    reading, terms = _read(files, source, options.AuctionOptions(deadline=deadline))
    calibration = _calibrate(reading if files else None, terms, calibrate_on)
    _make(out)
    with progress_bar("Drawing and clearing markets") as report:
        trials = run_sweeps(calibration, Plan(), markets, seed, terms, report)
    means = summary(trials)
    _show([means], places=3)
    if out:
        from combex.study.sweep_plots import sweep_figure

        _save(out, [means, details(trials)], {"sweeps": sweep_figure(means)})


@study.command()
@with_groups
def generate(
    files: ChainFiles = None,
    assets: Annotated[int, typer.Option(min=2, max=1000, help="How many to draw from the chains.")] = 4,
    orders: Annotated[int, typer.Option(min=1, max=100_000, help="Each is for one contract.")] = 150,
    noise: Annotated[str, typer.Option(metavar="0..1", help="The most that a limit gives away.")] = "0.0625",
    listed_pairs: Annotated[
        bool, typer.Option("--listed-pairs", help="Only as many pairs as assets.")
    ] = False,
    pair: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Only this pair, in place of --assets. May repeat."),
    ] = None,
    seed: Seed = 1,
    calibrate_on: CalibrateOn = None,
    *,
    source: options.SourceOptions,
) -> None:
    """Print one synthetic market of options on pairs of assets, as an order file."""
    from combex.study.calibration import choose_assets
    from combex.study.generator import order_file, ring, synthetic_market

    if pair and listed_pairs:
        raise Rejected(Code.INVALID_VALUE, "pair", "give --pair or --listed-pairs, not both")
    pairs, eagerness = list(map(_pair, pair or ())), float(parse_amount(noise, "noise"))
    reading, terms = _read(files, source, options.AuctionOptions())
    calibration, random = _calibrate(reading if files else None, terms, calibrate_on), Random(seed)
    chosen = calibration if pairs else choose_assets(calibration, assets, random)
    listed = pairs or (ring(chosen) if listed_pairs else None)
    with progress_bar("Drawing orders") as report:
        market = synthetic_market(chosen, orders, eagerness, random, terms, listed, report)
    order_file(market).write_csv(sys.stdout)


def _read(
    files: list[Path] | None, source: options.SourceOptions, auction: options.AuctionOptions
) -> tuple[Reading, Terms]:
    if not files and parse_amount(source.rate, "rate"):
        raise Rejected(Code.INVALID_VALUE, "rate", "the model chains carry no interest; --rate is for files")
    return load(files or [], source, auction)


def _calibrate(reading: Reading | None, terms: Terms, day: str | None) -> "list[Chain]":
    from combex.study.calibration import calibrate, model_orders

    expiry = None if day is None else parse_date(day, "calibrate-on")
    found = calibrate(reading.orders if reading else model_orders(), terms, expiry)
    names = ", ".join(chain.ticker for chain in found)
    tell(f"calibrated on the {'files' if reading else 'model'}: {names}, expiring {found[0].expiry}")
    return found


def _pair(text: str) -> tuple[str, str]:
    one, comma, two = text.partition(",")
    if not comma:
        raise Rejected(Code.INVALID_VALUE, "pair", f"pair {quoted(text)} must be two tickers, as AAPL,MSFT")
    return parse_ticker(one.strip(), "pair"), parse_ticker(two.strip(), "pair")


def _show(tables: Sequence[Table], places: int) -> None:
    def rounded(cell: Cell) -> str | int | Decimal | None:
        return Decimal(f"{cell:.{places}f}") if isinstance(cell, float) else cell

    for table in tables:
        show(table.title)
        headings = [key.replace("_", " ") for key in table.rows[0]]
        show_table(headings, [list(map(rounded, row.values())) for row in table.rows])
        show()


def _make(folder: Path | None) -> None:
    """Before the work, so that a long run is not lost to a bad path."""
    if folder:
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)


def _save(folder: Path, tables: Sequence[Table], figures: Mapping[str, "Figure"]) -> None:
    with _writing(folder):
        for table in tables:
            with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="") as file:
                table.write_csv(file)
        for name, figure in figures.items():
            figure.savefig(folder / f"{name}.png")
    names = [*(f"{table.name}.csv" for table in tables), *(f"{name}.png" for name in figures)]
    tell(f"wrote {', '.join(names)} to {folder}")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = (
            f"can't write to {quoted(error.filename or folder)}: {error.strerror}; give --out another folder"
        )
        raise Rejected(Code.INVALID_VALUE, "out", reason) from error
