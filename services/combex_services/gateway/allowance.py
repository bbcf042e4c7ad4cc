"""The limit on each account's rate of requests."""

from combex.book.rules import Rules
from combex.market.rejection import Code, Rejected


class Allowances:
    """A bucket for each account that holds one second's worth. A costly request may overdraw it once."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._balances: dict[str, tuple[float, float]] = {}
        self._heartbeat_balances: dict[str, tuple[float, float]] = {}

    def spend(self, account: str, cost: int, now: float, *, heartbeat: bool) -> None:
        """Heartbeats have a bucket apart, so that an overdrawn trader is not taken for a disconnected one."""
        balances = self._heartbeat_balances if heartbeat else self._balances
        rate = self._rules.limits_of(account).requests_per_second
        balance, then = balances.get(account, (rate, now))
        balance = min(rate, balance + (now - then) * rate)
        if balance < 1:
            raise Rejected(Code.RATE_LIMITED, None, f"your limit is {rate} requests a second; slow down")
        balances[account] = (balance - cost, now)

    def charge(self, account: str, cost: int) -> None:
        """Add to the cost of a request that was admitted, once its size is known."""
        if cost > 0:
            balance, then = self._balances[account]
            self._balances[account] = (balance - cost, then)
