"""One HTML file that shows cleared markets with the console's pictures, and needs no network."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from string import Template

import msgspec

from combex.market.amounts import ZERO, exactly
from combex.market.basket_names import NO_NAMES, BasketNames
from combex.market.match import Match
from combex.market.order import Market
from combex.market.terms import Terms
from combex.protocol.feeds import legs_of
from combex_services.console.assets import STATIC, STYLE_SOURCES, chart_library
from combex_services.console.documents import fill_row, json_writer, net_premium

_STYLESHEETS = ("base.css", "layout.css", "views.css")
_START = 'import "combex/report.js";'
_RELATIVE_IMPORT = re.compile(r'(from |import\()"\./')
_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="$policy">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Clearing report</title>
<link rel="icon" href="$icon">
<style>$style</style>
</head>
<body>
<header class="top"><span class="brand"><img src="$icon" alt="" width="22" height="22">combex</span></header>
<main id="view" class="report" tabindex="-1"><noscript>This report needs JavaScript.</noscript></main>
<script type="application/json" id="report">$report</script>
<script type="importmap">$modules</script>
<script type="module">$start</script>
</body>
</html>
""")


def report_page(
    files: Sequence[str],
    auctions: Sequence[tuple[Market, Match]],
    terms: Terms,
    names: BasketNames = NO_NAMES,
) -> str:
    with exactly():
        surplus = sum((match.surplus for _, match in auctions), ZERO)
    report = {
        "files": files,
        "terms": msgspec.structs.asdict(terms),
        "surplus": surplus,
        "markets": [_market(market, match) for market, match in auctions],
    }
    style = "".join((STATIC / name).read_text("utf-8") for name in _STYLESHEETS)
    modules, document = _import_map(), json_writer(names)(report).decode()
    return _PAGE.substitute(
        policy=f"default-src 'none'; img-src data:; style-src {_hash(style)} {STYLE_SOURCES}; "
        f"script-src data: {_hash(modules)} {_hash(_START)}",
        icon=_data_url("image/svg+xml", (STATIC / "icon.svg").read_bytes()),
        style=style,
        report=document.replace("<", r"\u003c"),  # Or an order's id could end the script.
        modules=modules,
        start=_START,
    )


def _market(market: Market, match: Match) -> dict[str, object]:
    orders = {order.id: order for order in market.orders}
    filled = [
        (order, leg)
        for order, fill in ((orders[fill.order], fill) for fill in match.fills)
        for leg in legs_of(order.contract, order.side, fill.quantity, fill.price, fill.legs)
    ]
    legs = [leg for _, leg in filled]
    return {
        "expiry": market.expiry,
        "underlyings": market.underlyings,
        "orders": len(orders),
        **{field: getattr(match, field) for field in ("status", "proof", "surplus", "bound", "offset")},
        "certified": match.certified,
        "premium": net_premium(legs),
        "scenarios": match.scenarios if legs else (),
        "leg_count": len(legs),
        "legs": [fill_row(leg) | {"order": order.id, "limit": order.price} for order, leg in filled],
    }


def _import_map() -> str:
    """A module in a data URL has no folder, so its relative imports become names in the map."""
    sources = {
        path.name: _RELATIVE_IMPORT.sub(r'\1"combex/', path.read_text("utf-8")).encode()
        for path in sorted(STATIC.glob("*.js"))
    }
    sources[chart_library().name] = chart_library().read_bytes()
    urls = {f"combex/{name}": _data_url("text/javascript", source) for name, source in sources.items()}
    return json.dumps({"imports": urls})


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
