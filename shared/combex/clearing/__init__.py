"""Orders in, match or quote out: no NATS, and no clock of the exchange."""

from combex.clearing.clearer import Clearer
from combex.clearing.failure import SolverFailed
from combex.clearing.frontier_set import frontier
from combex.clearing.joint import JointDistribution, joint_distribution
from combex.clearing.single.probabilities import (
    Distribution,
    NoDistribution,
    ProbabilityRange,
    probability_bounds,
    smooth_distribution,
)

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
