"""One joint distribution of prices at expiry, among the many that fit a market's bids and asks."""

from decimal import Decimal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from combex.clearing.analytics.entropy import tilt
from combex.clearing.analytics.probabilities import NoDistribution, no_fit
from combex.clearing.arrays import Floats
from combex.clearing.clearer import Clearer
from combex.clearing.deadline import Deadline
from combex.market.amounts import ONE, ZERO
from combex.market.contract import Contract
from combex.market.match import Status
from combex.market.order import Market, Order, Side
from combex.market.package import Package
from combex.market.terms import Terms

_TOLERANCE = 1e-8  # Ten times the LP's, so that an auction's duals count as fitting.
_MOST_LIMITS = 5000  # Bounds memory: there is a float for each limit in each scenario.
_HIGHEST_STRIKE = 9e11  # Just under the largest that a contract may have.
_CAPS = (2, 8, 100, 10_000)  # Times the rough price. The lowest that fits gives the least extreme scenarios.
_SAMPLES = 3000  # A trade of smoothness against time.
_ROUNDS = 3  # Each samples around the last fit. Empirical.
_ANCHOR_SHARE = 1e-4  # Enough that a fit exists, and too little to show in it unless needed.
_WIDTHS = (0.02, 1.0)  # Bounds on the spread of a log price, from nearly fixed to very volatile.
_NEGLIGIBLE = 1e-13  # Float noise in a probability.


class JointDistribution(Struct, frozen=True):
    """`prices[s][j]` is the price of `underlyings[j]` in scenario s, which has `probabilities[s]`."""

    underlyings: tuple[str, ...]
    prices: list[list[float]]
    probabilities: list[float]
    means: list[float]
    deviations: list[float]
    correlations: list[list[float]]
    effective_scenarios: float
    """So many equally likely scenarios would have the same entropy. Few means that the fit is lumpy."""


class _BestQuotes:
    """The best bid and ask of each contract, as arrays. Each order's legs follow each other."""

    def __init__(self, market: Market, terms: Terms) -> None:
        tradable = (order for order in market.orders if order.quantity >= terms.lot)
        by_merit = sorted(tradable, key=lambda order: order.side.sign * order.price)
        self.orders = list({(order.contract, order.side): order for order in by_merit}.values())
        if not self.orders:
            raise NoDistribution("the market has no orders to fit a distribution to")
        if len(self.orders) > _MOST_LIMITS:
            raise NoDistribution(f"a joint distribution is fitted to at most {_MOST_LIMITS} bids and asks")
        legs = [(leg, ratio, order) for order in self.orders for leg, ratio in order.contract.legs]
        baskets = [dict(leg.weights) for leg, _, _ in legs]
        self._weights = np.array(
            [[float(each.get(name, 0)) for name in market.underlyings] for each in baskets]
        )
        self._strikes, self._kinds, self._ratios, self._premiums = np.array(
            [(leg.strike, leg.sign, ratio, abs(order.price)) for leg, ratio, order in legs], float
        ).T
        self._sides, self._limits = np.array([(o.side.sign, o.price) for o in self.orders], float).T
        self._first_legs = np.cumsum([0, *(len(order.contract.legs) for order in self.orders[:-1])])
        self._discount = float(terms.discount(market.expiry))

    def levels(self) -> Floats:
        """A rough price for each asset: the least squares that put every contract at the money."""
        sizes = np.abs(self._weights).sum(axis=1)
        usual = np.median((self._strikes + self._premiums) / sizes) or 1.0
        gaps = self._strikes - usual * self._weights.sum(axis=1)
        fitted = usual + np.linalg.lstsq(self._weights / sizes[:, None], gaps / sizes)[0]
        return np.asarray(np.where(fitted > usual / 1000, fitted, usual))

    def margins(self, prices: Floats, levels: Floats) -> Floats:
        """How far inside each limit a scenario's discounted payoff is, as a share of the basket's size."""
        payoffs = np.maximum(self._kinds * (prices @ self._weights.T - self._strikes), 0)
        sizes = np.abs(self._weights) @ levels
        if len(self._ratios) > len(self.orders):
            payoffs = np.add.reduceat(self._ratios * payoffs, self._first_legs, axis=1)
            sizes = np.add.reduceat(np.abs(self._ratios) * sizes, self._first_legs)
        return np.asarray(self._sides * (self._discount * payoffs - self._limits) / sizes)


def joint_distribution(market: Market, terms: Terms) -> JointDistribution:
    """Of the distributions on some thousands of scenarios that fit, one near independent lognormal prices.

    Its correlations are those that the orders force on that start, so they are not the only ones that fit.
    Raises `NoDistribution` if the orders would trade, and `TimeoutError` after `terms.deadline_seconds`.
    """
    deadline = Deadline(terms.deadline_seconds)
    book = _BestQuotes(market, terms)
    levels = book.levels()
    anchors, chances = _anchors(market, book, levels, terms, deadline)
    prices, weights = anchors, chances
    random = np.random.default_rng(0)
    for _ in range(_ROUNDS):
        samples, prior = _sample(prices, weights, levels, random)
        trial = np.vstack([anchors, samples])
        prior = np.append(_ANCHOR_SHARE * chances, (1 - _ANCHOR_SHARE) * prior)
        tilted = tilt(prior, book.margins(trial, levels) + _TOLERANCE, deadline)
        if tilted is not None:
            prices, weights = trial, tilted
    return _describe(market.underlyings, prices, weights)


def _anchors(
    market: Market, book: _BestQuotes, levels: Floats, terms: Terms, deadline: Deadline
) -> tuple[Floats, Floats]:
    """A few scenarios that fit: the duals of an auction in which nothing trades.

    Duals may put weight at infinity, which is no distribution. Free calls at a cap on each price forbid
    that, and the cap rises until the book no longer trades with them.
    """
    clearer = Clearer()
    orders = [replace(order, id=f"o{index}", quantity=ONE) for index, order in enumerate(book.orders)]
    for cap in _CAPS:
        calls = [
            Contract("call", name, f"{min(cap * level, _HIGHEST_STRIKE):.9f}", market.expiry)
            for name, level in zip(market.underlyings, levels, strict=True)
        ]
        free = [Order(call.id, Side.SELL, call, Decimal(1000), ZERO) for call in calls]
        plain = Terms(rate=terms.rate, as_of=terms.as_of, deadline_seconds=max(deadline.remaining, 1e-3))
        capped = replace(market, orders=(*orders, *free))
        if any(isinstance(order.contract, Package) for order in orders):
            from combex.clearing.analytics.mixture import fitting_scenarios  # It imports numba.

            duals = fitting_scenarios(clearer.propose, capped, plain, deadline)
            is_late = deadline.remaining <= 0
        else:
            proposal = clearer.propose(capped, plain)
            duals, is_late = list(proposal.scenarios), proposal.status is Status.DEADLINE
        found = [each for each in duals if each.weight > _NEGLIGIBLE and not each.direction]
        prices = np.array(
            [[float(each.prices.get(name, 0)) for name in market.underlyings] for each in found]
        )
        weights = np.array([float(each.weight) for each in found])
        if found and (weights / weights.sum() @ book.margins(prices, levels)).min() > -_TOLERANCE / 2:
            return prices, weights / weights.sum()
        if is_late:
            raise TimeoutError("no distribution was found by the deadline")
    raise no_fit()


def _sample(
    prices: Floats, weights: Floats, levels: Floats, random: "np.random.Generator"
) -> tuple[Floats, Floats]:
    """Independent lognormal prices with these scenarios' means and rough widths, and more near each."""
    means = weights @ prices + 1e-9 * levels
    widths = np.clip(1.25 * weights @ np.abs(prices / means - 1), *_WIDTHS)
    shape = (_SAMPLES, len(means))
    independent = means * np.exp(widths * random.standard_normal(shape) - widths**2 / 2)
    chosen = random.choice(len(prices), _SAMPLES, p=np.sqrt(weights) / np.sqrt(weights).sum())
    # Where the orders leave little room, only a move in a few assets keeps a scenario of use.
    moved = random.random(shape) < random.random((_SAMPLES, 1)) ** 2 + 1 / len(means)
    near = prices[chosen] * np.exp(moved * widths * random.random(shape) * random.standard_normal(shape))
    return np.vstack([independent, near]), np.repeat([0.9 / _SAMPLES, 0.1 / _SAMPLES], _SAMPLES)


def _describe(underlyings: tuple[str, ...], prices: Floats, weights: Floats) -> JointDistribution:
    prices, weights = prices[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]
    weights = weights / weights.sum()
    means = weights @ prices
    covariances = (prices - means).T * weights @ (prices - means)
    deviations = np.sqrt(covariances.diagonal())
    correlations = covariances / np.maximum(np.outer(deviations, deviations), np.finfo(float).tiny)
    np.fill_diagonal(correlations, 1)
    entropy = -float(weights @ np.log(weights))
    return JointDistribution(
        underlyings,
        prices.tolist(),
        weights.tolist(),
        means.tolist(),
        deviations.tolist(),
        correlations.clip(-1, 1).tolist(),
        float(np.exp(entropy)),
    )
