"""Mechanism M.1: matches, quotes and implied probabilities for options on one asset."""
