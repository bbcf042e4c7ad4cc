"""A basket market and its positions as arrays."""
