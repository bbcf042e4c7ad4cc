"""Mechanism M.2: options on any baskets, cleared by constraint generation and proven safe."""

from combex.clearing.basket.market import BasketMarket, warm_up

__all__ = ["BasketMarket", "warm_up"]
