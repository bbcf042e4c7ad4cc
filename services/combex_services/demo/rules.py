"""The demo trades under examples/venue.toml."""

from decimal import Decimal
from pathlib import Path

from combex.market.amounts import TICK
from combex.protocol.replies import RulesInForce


def venue_rules() -> Path:
    """A wheel has the file beside this one, and a checkout has it only in its own place."""
    packaged = Path(__file__).with_name("venue.toml")
    return packaged if packaged.exists() else Path(__file__).parents[3] / "examples" / "venue.toml"


def on_tick(price: float, rules: RulesInForce, *, net: bool = False) -> Decimal:
    """The nearest limit that the exchange takes. A package's `net` one may be zero or negative."""
    tick = rules.tick or TICK
    ticks = round(price / float(tick))
    return (ticks if net else max(1, ticks)) * tick
