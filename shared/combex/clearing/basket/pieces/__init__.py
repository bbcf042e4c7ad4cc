"""Matches that are found by scenarios and proven by trees: the whole optimum, or else several pieces."""
