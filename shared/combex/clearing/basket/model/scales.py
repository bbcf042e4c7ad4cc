"""Guessing each asset's typical price from the orders, so that the solvers' numbers are of one size."""

import numpy as np

from combex.clearing.arrays import Floats, Ints

_FAR = np.log(1000)  # No real strike is a thousand times off the price.


def typical_prices(assets: Ints, guesses: Floats, stakes: Floats, count: int) -> Floats:
    """The geometric mean of each asset's guesses, leaving out any that is absurd.

    It costs nothing to rest many orders that will never trade, so absurd means far from the guess that has
    half of the `stakes` on either side.
    """
    logs = np.log(guesses)
    means = _means(assets, logs, count)
    if np.abs(logs - means[assets]).max() > _FAR:
        near = np.abs(logs - _weighted_medians(assets, logs, stakes, count)[assets]) <= _FAR
        means = _means(assets[near], logs[near], count)
    return np.exp(means)


def _means(assets: Ints, logs: Floats, count: int) -> Floats:
    return np.bincount(assets, logs, count) / np.maximum(np.bincount(assets, minlength=count), 1)


def _weighted_medians(assets: Ints, logs: Floats, stakes: Floats, count: int) -> Floats:
    order = np.lexsort((logs, assets))
    shares = (stakes / np.bincount(assets, stakes, count)[assets])[order]
    named = np.unique(assets)
    medians = np.zeros(count)
    medians[named] = logs[order][np.searchsorted(np.cumsum(shares), np.arange(len(named)) + 0.5)]
    return medians
