"""Reweight scenarios as little as possible, in relative entropy, until some expectations are not negative.

This is weighted Monte Carlo: the answer is the prior times the exponential of a mix of the conditions, and
Newton's method finds the mix.
"""

import numpy as np

from combex.clearing.arrays import Floats
from combex.clearing.deadline import Deadline

_CONDITIONS_A_ROUND = 100  # Keeps Newton's matrix small.
_ENTROPY_GAP = 0.05  # The barrier's whole weight, which is how much entropy the answer may give up.
_MOST_STEPS = 400  # Only a guard against a search that stalls.
_CENTRED = 1e-3  # Newton's decrement, squared. It is small beside the entropy gap.


def tilt(prior: Floats, gains: Floats, deadline: Deadline) -> Floats | None:
    """Weights under which no column of `gains`, a row a scenario, has a negative mean. None if not found.

    Most conditions follow from the others, so they join only once they are broken.
    """
    weights, log_prior = prior, np.log(prior)
    held, mix = np.zeros(0, int), np.zeros(0)
    while len(broken := np.flatnonzero((means := weights @ gains) < 0)):
        if np.isin(broken, held).any():
            return None
        new = broken[np.argsort(means[broken])[:_CONDITIONS_A_ROUND]]
        held, mix = np.append(held, new), np.append(mix, np.full(len(new), 1e-2))
        weights, mix = _centre(log_prior, gains[:, held], mix, deadline)
    return weights


def _centre(log_prior: Floats, gains: Floats, mix: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
    """Minimise the dual with a barrier that keeps `mix` above 0. At its minimum every mean is above 0."""
    barrier = _ENTROPY_GAP / len(mix)

    def dual(mix: Floats) -> tuple[float, Floats]:
        logs = log_prior + gains @ mix
        raw = np.exp(logs - logs.max())
        return logs.max() + np.log(raw.sum()) - barrier * np.log(mix).sum(), raw / raw.sum()

    value, weights = dual(mix)
    slack = barrier / mix
    for _ in range(_MOST_STEPS):
        if deadline.is_up:
            raise TimeoutError("no distribution was found by the deadline")
        means, live = weights @ gains, weights > 1e-14
        spread = (gains[live] - means) * np.sqrt(weights[live, None])
        slope = means - barrier / mix
        step = np.linalg.solve(spread.T @ spread + np.diag(slack / mix), -slope).astype(float)
        if means.min() >= 0 and -slope @ step < _CENTRED:
            break
        slack_step = barrier / mix - slack - slack / mix * step
        slack = slack + _room(slack, slack_step) * slack_step
        length, descent = _room(mix, step), 1e-4 * slope @ step
        while (trial := dual(mix + length * step))[0] > value + length * descent and length > 1e-12:
            length /= 2
        mix, (value, weights) = mix + length * step, trial
    return weights, mix


def _room(values: Floats, step: Floats) -> float:
    """How much of a step keeps every value well above 0."""
    return 0.99 / max(0.99, float(np.max(-step / values)))
