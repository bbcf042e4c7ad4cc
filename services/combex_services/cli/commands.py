"""The list of commands. Each is imported only when it is run, so that none pays for another's libraries."""

import importlib
import re
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

_TRADING, _FILES, _RUNNING = "Trade", "Work on files", "Run an exchange"
_SOLD_LEG = re.compile(r"-[\s0-9*]*(?:[CPcp]\s*\(|[A-Za-z][\w.]* *[0-9]{6}[CPcp][0-9]{8})")
"""How a package begins that sells its first leg. A space before it keeps it from being read as an option."""


class CommandEntry(NamedTuple):
    module: str
    panel: str
    summary: str
    """The first paragraph of the command's own help."""


COMMANDS = {
    "demo": CommandEntry(
        "run.demo",
        _RUNNING,
        "Run a throwaway exchange on loopback, with simulated traders and a web page that shows them.",
    ),
    "up": CommandEntry(
        "run.up",
        _RUNNING,
        "Run NATS and every service on this machine until Ctrl-C. Any process that dies is restarted.",
    ),
    "serve": CommandEntry("run.serve", _RUNNING, "Run one service until SIGTERM."),
    "status": CommandEntry(
        "admin.status",
        _RUNNING,
        "Show a running exchange's services, queues, books with their owners, and last auctions.",
    ),
    "audit": CommandEntry(
        "admin.audit",
        _RUNNING,
        "Replay the journal and check every match again. Exit status 1 if anything is wrong.",
    ),
    "order": CommandEntry(
        "trade.trading", _TRADING, "Place a limit order, in one contract or in a package of several."
    ),
    "replace": CommandEntry(
        "trade.trading",
        _TRADING,
        "Change an open order's quantity or price. It keeps its priority only if it shrinks.",
    ),
    "cancel": CommandEntry("trade.trading", _TRADING, "Cancel one order, or all that fit the filters."),
    "protect": CommandEntry(
        "trade.trading",
        _TRADING,
        "Limit how much of your quotes and resting orders can trade before they are pulled.",
    ),
    "mass-quote": CommandEntry(
        "trade.trading",
        _TRADING,
        "Set all your quotes on one underlying and expiry. Those that you leave out are pulled.",
    ),
    "orders": CommandEntry("trade.queries", _TRADING, "List your open orders."),
    "positions": CommandEntry("trade.queries", _TRADING, "Show your positions and cash."),
    "collateral": CommandEntry(
        "trade.queries", _TRADING, "Show your balance, what is required of it, and what is free."
    ),
    "margin": CommandEntry(
        "trade.queries", _TRADING, "Ask how much collateral an order would require, without placing it."
    ),
    "fills": CommandEntry("trade.queries", _TRADING, "List your fills so far."),
    "markets": CommandEntry("trade.queries", _TRADING, "List the books and expiries that have orders."),
    "price": CommandEntry(
        "trade.queries", _TRADING, "Get the running exchange's bid and ask for any contract or package."
    ),
    "rules": CommandEntry("trade.queries", _TRADING, "Show the rules in force, with your own limits."),
    "inspect": CommandEntry(
        "files.inspect",
        _FILES,
        "Show how files are read: the columns, the first orders, and what is left out.",
    ),
    "clear": CommandEntry("files.clear", _FILES, "Clear every market in the files once, and show the fills."),
    "quote": CommandEntry(
        "files.quote",
        _FILES,
        "Take out what would trade, then quote every series in the files, or each --contract.",
    ),
    "replay": CommandEntry(
        "files.replay",
        _FILES,
        "Send the files' orders through a private exchange over NATS, and show the fills that come back.",
    ),
    "admin": CommandEntry(
        "admin.admin", _RUNNING, "Run the market: accounts, collateral, halts, auctions and settlement."
    ),
    "watch": CommandEntry(
        "trade.watch", _TRADING, "Follow reports, quotes, depth, the tape or all fills, until Ctrl-C."
    ),
    "study": CommandEntry("files.study", _FILES, "Rerun the paper's experiments on any chains."),
}


class LazyGroup(TyperGroup):
    """Help and completion list the commands from `COMMANDS`. Naming one imports it."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name, listing in COMMANDS.items():
            self.add_command(TyperCommand(name, help=listing.summary, rich_help_panel=listing.panel))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in COMMANDS:
            self.add_command(load_command(args[0]))
        return super().resolve_command(ctx, [f" {arg}" if _SOLD_LEG.match(arg) else arg for arg in args])


def load_command(name: str) -> Any:
    module = importlib.import_module(f"{__package__}.{COMMANDS[name].module}")
    found, holder = getattr(module, name.replace("-", "_")), typer.Typer()
    if isinstance(found, typer.Typer):
        holder.add_typer(found, name=name)
    else:
        holder.command(name)(found)
    return typer.main.get_group(holder).commands[name]
