import pytest

from combex.market.rejection import Rejected
from combex_services.runtime.rate_limiter import Rate, RateLimiter


def test_a_charge_after_admission_is_paid_off_before_the_next_request():
    limiter = RateLimiter(lambda _: Rate(2, 2, "slow down"))
    limiter.spend("a", now=0)
    limiter.charge("a", 10)
    with pytest.raises(Rejected, match="slow down"):
        limiter.spend("a", now=4.9)
    limiter.spend("a", now=5)


def test_a_request_that_the_overall_limit_refuses_costs_its_sender_nothing():
    limiter = RateLimiter(lambda _: Rate(0, 1, "own"), RateLimiter(lambda _: Rate(1, 1, "overall")))
    limiter.spend("a", now=0)
    with pytest.raises(Rejected, match="overall"):
        limiter.spend("b", now=0)
    limiter.spend("b", now=1)


def test_only_the_key_admitted_longest_ago_is_forgotten():
    limiter = RateLimiter(lambda _: Rate(0, 2, "spent"), most_keys=2)
    for key in "abbac":
        limiter.spend(key, now=0)
    with pytest.raises(Rejected, match="spent"):
        limiter.spend("a", now=0)
    limiter.spend("b", now=0)
