"""python -m benchmarks.load --help lists the benchmarks of a running exchange."""

from pathlib import Path

import typer
import uvloop

from benchmarks.load.chains import measure_chains
from benchmarks.load.latency import measure_latency
from benchmarks.load.makers import measure_makers
from benchmarks.load.margin import measure_margin
from benchmarks.load.quoting import measure_quoting
from benchmarks.load.scaling import measure_scaling
from benchmarks.load.soak import run_soak
from benchmarks.load.throughput import measure_throughput

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.command()
def throughput(singles: int = 60_000, batches: int = 1_000, scattered: bool = False) -> None:
    """Orders acknowledged a second, alone and in batches of 100, beside a bare request and reply."""
    uvloop.run(measure_throughput(singles, batches, scattered=scattered))


@app.command()
def quoting(rounds: int = 60) -> None:
    """Quotes updated a second, and bytes stored, by mass quotes and by batches of replacements."""
    uvloop.run(measure_quoting(rounds))


@app.command()
def latency(rate: int = 100, seconds: int = 20, all_trade: bool = False) -> None:
    """From the time an order was due to its fill, in a market of 200 resting orders."""
    uvloop.run(measure_latency(rate, seconds, all_trade=all_trade))


@app.command()
def scaling(markets: int = 40) -> None:
    """Basket auctions a second with one combo clearer, with a second added, and with it removed."""
    uvloop.run(measure_scaling(markets))


@app.command()
def chains(files: list[Path]) -> None:
    """Memory, and processor time at rest, with these chains all live at once."""
    uvloop.run(measure_chains(files))


@app.command()
def makers(file: Path, seconds: float = 60, rate: float = 5, seed: int = 1) -> None:
    """The file's chains, each requoted `rate` times a second, while customers trade stocks and baskets."""
    if not uvloop.run(measure_makers(file, seconds, rate, seed)):
        raise typer.Exit(1)


@app.command()
def margin(file: Path, turns: int = 10, rate: float = 5) -> None:
    """The same makers and customers with margin on and off, in turns."""
    if not uvloop.run(measure_margin(file, turns, rate)):
        raise typer.Exit(1)


@app.command()
def soak(seconds: float = 600, seed: int = 1) -> None:
    """Whole contracts at random strikes: no stall, no failed quote, and each fresh quote trades."""
    if not uvloop.run(run_soak(seconds, seed)):
        raise typer.Exit(1)


app()
