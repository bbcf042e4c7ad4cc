"""Contracts, orders, amounts and matches: plain values, with no solver and no I/O."""
