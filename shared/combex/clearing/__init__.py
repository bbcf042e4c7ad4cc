"""Orders in, match or quote out: no NATS, and no clock of the exchange."""

from combex.clearing.clearer import Clearer
from combex.clearing.failure import SolverFailed

__all__ = ["Clearer", "SolverFailed"]
