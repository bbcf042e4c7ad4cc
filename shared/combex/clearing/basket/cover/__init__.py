"""Baskets hedged with options on their own assets."""
