"""Order files and vendors' option chains, in CSV, JSON and workbooks."""

from combex.files.reader import read_orders
from combex.files.reading import Listing, Reading

__all__ = ["Listing", "Reading", "read_orders"]
