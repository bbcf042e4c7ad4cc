"""Orders in, match or quote out: no NATS, and no clock of the exchange."""

from combex.clearing.analytics.frontier import frontier
from combex.clearing.analytics.joint import JointDistribution, joint_distribution
from combex.clearing.analytics.probabilities import (
    Distribution,
    NoDistribution,
    ProbabilityRange,
    probability_bounds,
    smooth_distribution,
)
from combex.clearing.clearer import Clearer
from combex.clearing.failure import SolverFailed

__all__ = [
    "Clearer",
    "Distribution",
    "JointDistribution",
    "NoDistribution",
    "ProbabilityRange",
    "SolverFailed",
    "frontier",
    "joint_distribution",
    "probability_bounds",
    "smooth_distribution",
]
