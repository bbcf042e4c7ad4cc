"""The files of the page, for the console and for reports."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"

STYLE_SOURCES = "'unsafe-hashes' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
"""Allows only the empty style. Plotly adds empty elements and attributes, and fills them by script."""


def chart_library() -> Path:
    """The Python package is here only for the script that it ships, so it is never imported."""
    package = find_spec("plotly")
    assert package is not None
    assert package.origin is not None
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
