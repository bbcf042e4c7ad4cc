"""Collateral: what an account could lose, and the one balance from which every book draws to cover it."""
