"""Order files and vendors' option chains, in CSV, JSON and workbooks."""

from typing import TYPE_CHECKING

from combex.files.given import DateOrder, DecimalMark
from combex.files.reading import FileColumn, Listing, Reading

__all__ = ["DateOrder", "DecimalMark", "FileColumn", "Listing", "Reading", "read_orders"]

if TYPE_CHECKING:
    from combex.files.reader import read_orders
else:

    def __getattr__(name):
        """Load the readers on first use. Every service imports these types with the command line."""
        if name != "read_orders":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from combex.files.reader import read_orders

        return read_orders
