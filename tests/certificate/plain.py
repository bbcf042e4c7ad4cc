"""The checker of docs/certificates.md, step by step in fractions. It shares no code with the real one.

It has none of the limits on size and work.
"""

import json
import math
import re
from collections import Counter
from fractions import Fraction
from itertools import combinations


class Refused(Exception):
    pass


def need(condition):
    if not condition:
        raise Refused


def verify(text):
    """The position, and the most that it can cost."""
    parts = read(text)
    worst = sum(map(part_cost, parts))
    return add_up(leg for part in parts for leg in legs_on_assets(part)), worst


def accepts(text, sold, offset):
    try:
        position, worst = verify(text)
    except Refused:
        return False
    legs = [
        (Fraction(quantity), {t: c.sign * Fraction(w) for t, w in c.weights}, -c.sign * Fraction(c.strike))
        for c, quantity in sold.items()
    ]
    return len({c.expiry for c in sold}) <= 1 and position == add_up(legs) and worst <= Fraction(offset)


def read(text):
    try:
        certificate = json.loads(bytes(text).decode(), object_pairs_hook=without_repeats)
    except (ValueError, RecursionError):
        raise Refused from None
    need(has(certificate, "parts") and type(certificate["parts"]) is list)
    for part in certificate["parts"]:
        need(has(part, "denominator", "blocks", "tree", "leaves"))
        need(integers([part["denominator"]]) and part["denominator"] > 0 and integers(part["tree"]))
        need(type(part["blocks"]) is list and part["blocks"])
        for block in part["blocks"]:
            need(has(block, "axes", "legs") and type(block["axes"]) is list and len(block["axes"]) in (1, 2))
            need(rows(block["legs"], len(block["axes"]) + 2))
            for axis in block["axes"]:
                need(type(axis) is dict and all(re.fullmatch("[A-Za-z0-9_.]{1,16}", key) for key in axis))
                need(all(type(weight) is int and weight > 0 for weight in axis.values()))
        need(type(part["leaves"]) is list)
        need(all(integers(leaf) and len(leaf) % 2 and leaf[0] > 0 for leaf in part["leaves"]))
    return certificate["parts"]


def without_repeats(pairs):
    need(len(dict(pairs)) == len(pairs))
    return dict(pairs)


def has(value, *keys):
    return type(value) is dict and set(value) == set(keys)


def integers(value):
    return type(value) is list and all(type(each) is int for each in value)


def rows(value, width):
    return type(value) is list and all(integers(row) and len(row) == width for row in value)


def part_cost(part):
    blocks = part["blocks"]
    kinks = [(index, leg[1:]) for index, block in enumerate(blocks) for leg in block["legs"]]
    paths = paths_of(part["tree"], len(kinks))
    need(len(paths) == len(part["leaves"]))
    cuts = [kinks[node] for node in set(part["tree"]) - {-1}]
    tables = [
        {ray: liability(block, ray) for ray in rays_of(block, [kink for at, kink in cuts if at == index])}
        for index, block in enumerate(blocks)
    ]
    costs = []
    for path, leaf in zip(paths, filled_leaves(part), strict=True):
        kept = list(tables)
        for number, side in path:
            index, kink = kinks[number]
            kept[index] = {ray: owed for ray, owed in kept[index].items() if side * dot(kink, ray) >= 0}
        if all(any(ray[-1] for ray in table) for table in kept):
            costs.append(leaf_cost(blocks, kept, leaf))
    return max(costs) / part["denominator"]


def filled_leaves(part):
    """For each leaf, its denominator and then the slope of every axis."""
    slopes = [0 for block in part["blocks"] for _ in block["axes"]]
    for denominator, *pairs in part["leaves"]:
        need(pairs[::2] == sorted(set(pairs[::2])))
        for axis, slope in zip(pairs[::2], pairs[1::2], strict=True):
            need(0 <= axis < len(slopes))
            slopes[axis] = slope
        yield [denominator, *slopes]


def paths_of(tree, legs):
    """For each leaf, the cuts above it: a leg's number, and -1 or 1 for the side."""
    paths, waiting = [], [[]]
    for node in tree:
        need(waiting and -1 <= node < legs)
        path = waiting.pop()
        if node == -1:
            paths.append(path)
        else:
            waiting += [[*path, (node, 1)], [*path, (node, -1)]]
    need(not waiting)
    return paths


def rays_of(block, cuts):
    size = len(block["axes"]) + 1
    planes = [[int(i == j) for j in range(size)] for i in range(size)]
    planes += cuts + [leg[1:] for leg in block["legs"] if leg[0] < 0]
    if size == 2:
        lines = [(b, -a) for a, b in planes]
    else:
        pairs = combinations(planes, 2)
        lines = [(b * f - c * e, c * d - a * f, a * e - b * d) for (a, b, c), (d, e, f) in pairs]
    lines += [tuple(-x for x in line) for line in lines]
    return {tuple(x // math.gcd(*line) for x in line) for line in lines if any(line) and min(line) >= 0}


def liability(block, ray):
    return sum(quantity * max(dot(kink, ray), 0) for quantity, *kink in block["legs"])


def leaf_cost(blocks, kept, leaf):
    denominator, numbers = leaf[0], iter(leaf[1:])
    cost, on_assets = Fraction(0), Counter()
    for block, table in zip(blocks, kept, strict=True):
        slopes = [Fraction(next(numbers), denominator) for _ in block["axes"]]
        on_assets.update(spread(slopes, block["axes"]))
        excess = [(owed - dot(slopes, ray[:-1]), ray[-1]) for ray, owed in table.items()]
        need(all(over <= 0 for over, scale in excess if scale == 0))
        constant = max(over / scale for over, scale in excess if scale > 0)
        cost += Fraction(math.ceil(constant * denominator), denominator)
    need(all(slope <= 0 for slope in on_assets.values()))
    return cost


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def spread(slopes, axes):
    """From a slope on each axis to a weight on each asset."""
    return {ticker: dot(slopes, [axis.get(ticker, 0) for axis in axes]) for each in axes for ticker in each}


def legs_on_assets(part):
    for block in part["blocks"]:
        for quantity, *slopes, constant in block["legs"]:
            yield Fraction(quantity, part["denominator"]), spread(slopes, block["axes"]), constant


def add_up(legs):
    position = Counter()
    for quantity, weights, constant in legs:
        numbers = [Fraction(each) for each in (constant, *weights.values())]
        unit = Fraction(
            math.gcd(*(n.numerator for n in numbers)), math.lcm(*(n.denominator for n in numbers))
        )
        if unit:
            terms = sorted((ticker, weight / unit) for ticker, weight in weights.items() if weight)
            position[tuple(terms), constant / unit] += quantity * unit
    return {payoff: quantity for payoff, quantity in position.items() if quantity}
