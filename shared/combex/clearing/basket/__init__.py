"""Mechanism M.2: options on any baskets, cleared by constraint generation and proven safe."""

from combex.clearing.basket.market import ComboMarket, warm_up

__all__ = ["ComboMarket", "warm_up"]
