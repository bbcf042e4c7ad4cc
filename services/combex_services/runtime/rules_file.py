"""The market rules, from one TOML file and the environment."""

import os
import tomllib
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import msgspec

from combex.book.names import COLLATERAL
from combex.book.rules import Rules
from combex.market.rejection import Code, Rejected
from combex.protocol.codec import explain

PREFIX = "COMBEX_RULES__"


def load_rules(path: Path | None, environment: Mapping[str, str] = os.environ) -> Rules:
    """`COMBEX_RULES__SINGLE__CLEARING=batch` takes the place of `clearing` in the table `[single]`."""
    tables = {} if path is None else _read(path)
    overrides = sorted(name for name in environment if name.startswith(PREFIX))
    for name in overrides:
        _override(tables, name, environment[name])
    if isinstance(limits := tables.get("limits"), dict) and isinstance(
        accounts := tables.get("accounts"), dict
    ):
        tables["accounts"] = {
            name: limits | own if isinstance(own, dict) else own for name, own in accounts.items()
        }
    try:
        return msgspec.convert(tables, Rules, strict=False)
    except msgspec.ValidationError as error:
        fault = explain(error)
        sources = ", ".join([*([str(path)] if path else []), *overrides])
        raise Rejected(fault.code, fault.field, f"{sources}: {fault}") from None


def require_margin_stated(rules: Rules, books: Container[str]) -> None:
    """Rules are not stored, so a forgotten file would let accounts write what they can't pay."""
    if rules.margin.enabled is None and COLLATERAL in books:
        raise Rejected(
            Code.INVALID_VALUE,
            "rules",
            "this exchange has run with margin, and its rules do not say whether margin is on; "
            "give --rules FILE, with `enabled = true` or `enabled = false` under [margin]",
        )


def _read(path: Path) -> dict[str, Any]:
    try:
        # A rate or a lot keeps its exact digits only if it never becomes a float.
        return tomllib.loads(path.read_text("utf-8-sig"), parse_float=lambda text: text.replace("_", ""))
    except OSError as error:
        raise Rejected(Code.INVALID_VALUE, "rules", f"{path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise Rejected(Code.MALFORMED, "rules", f"{path} is not TOML in UTF-8: {error}") from None


def _override(tables: dict[str, Any], name: str, text: str) -> None:
    *path, key = name.removeprefix(PREFIX).lower().split("__")
    for part in path:
        tables = tables.setdefault(part, {})
        if not isinstance(tables, dict):
            raise Rejected(Code.INVALID_VALUE, part, f"{name}: {part} is a value, and has no parts")
    key = next((written for written in tables if written.lower() == key), key)  # As a basket's name is.
    try:
        tables[key] = tomllib.loads(f"value = {text}", parse_float=str)["value"]
    except tomllib.TOMLDecodeError:
        tables[key] = text
