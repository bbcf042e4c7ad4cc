"""Certificates that are cheap to write and costly to check, each in its own way."""

import json

_SAME_HASH = 2**61 - 1  # Python hashes an integer by its remainder.


def part(legs, axes=({"A": 1},), tree=(-1,), leaves=([1],), denominator=1):
    blocks = [{"axes": list(axes), "legs": legs}]
    return {"denominator": denominator, "blocks": blocks, "tree": list(tree), "leaves": leaves}


def write(*parts):
    return json.dumps({"parts": parts}, separators=(",", ":")).encode()


def put(strike, quantity=1):
    return [quantity, -1, strike]


def unlike_denominators_of_parts(n):
    return write(*(part([put(1)], denominator=2**2000 + i) for i in range(n)))


def unlike_denominators_of_leaves(n):
    return write(*(part([[1, -3, 1], [-1, -4, 1]], leaves=[[2**2000 + i]]) for i in range(n)))


def legs_on_no_asset(n):
    return write(part([[1, 0, 1]] * n, axes=[{}]))


def long_products(n):
    axis = {f"A{i}": 3**1200 + i for i in range(n)}
    return write(part([[1, -(5**800) - i, 7**700] for i in range(n)], axes=[axis]))


def payoffs_with_one_hash(n):
    return write(part([put(1 + i * _SAME_HASH) for i in range(n)]))


def leaves_with_one_hash(n):
    leaves = [[1 + i * _SAME_HASH] for i in range(n + 1)]
    return write(part([[0, 0, 0]], tree=[0, -1] * n + [-1], leaves=leaves))


def cuts_with_one_hash(n):
    return write(part([], tree=[i * _SAME_HASH for i in range(n)]))


def many_kinks(n):
    return write(part([[-1, 1, i, 1] for i in range(n)], axes=[{"A": 1}, {"B": 1}]))


def many_cuts(n):
    legs = [[0, 2 * i, -1, -i * i] for i in range(1, n + 1)]  # Every two meet at prices above 0.
    return write(part(legs, axes=[{"A": 1}, {"B": 1}], tree=range(n)))


def many_assets_and_leaves(n):
    axis = {f"A{i}": 1 for i in range(n)}
    return write(part([[0, 0, 0]], axes=[axis], tree=[0, -1] * n + [-1], leaves=[[1]] * (n + 1)))


def many_axes_and_leaves(n, slope=0):
    """One slope on each axis serves for every leaf."""
    first = [1, *(number for axis in range(n) for number in (axis, slope))]
    whole = part([[0, 0, 0]], axes=[{}], tree=[0, -1] * 20 * n + [-1], leaves=[first] + [[1]] * 20 * n)
    return write(whole | {"blocks": whole["blocks"] * n})


def long_divisors(n):
    legs = [[0, -(2**70), 2**70]] + [[-1, -(i + 1), 1] for i in range(100)]
    return write(part(legs, tree=[0, -1] * n + [-1], leaves=[[1]] * (n + 1)))
