"""Async clients for traders, downstream systems and operators. Importing them loads no solver."""

from combex.client.back_office import Downstream, Observer, Operator
from combex.client.trader import Client

__all__ = ["Client", "Downstream", "Observer", "Operator"]
