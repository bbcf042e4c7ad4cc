"""Certificates drawn from a seed, changes to them, and what must hold of any."""

import json
from fractions import Fraction
from itertools import pairwise
from types import SimpleNamespace

from combex.certificate.checker import verify
from combex.certificate.integers import Invalid, TooLarge
from tests.certificate import plain
from tests.clearing import naive

EDGES = [15, 20, 30, 31, 32, 47, 48, 53, 61, 62, 63, 64, 65, 128, 300]
"""Bits at which a number, or a product of two or three, outgrows a float or a machine's integer."""


def agreed(text):
    """What both checkers find that the text proves, or None. `TooLarge` is left to the caller."""
    try:
        fast = tuple(verify(text))
    except TooLarge:
        raise
    except Invalid as error:
        assert str(error).isprintable(), ascii(error)  # noqa: PT017
        fast = None
    try:
        slow = plain.verify(text)
    except plain.Refused:
        slow = None
    assert fast == slow, bytes(text)
    return fast


def naive_worst(position):
    """The most that a certificate's position can cost, or None if there is no limit."""
    orders, fills = [], []
    for number, ((weights, constant), quantity) in enumerate(position.items()):
        contract = SimpleNamespace(weights=weights, underlyings=dict(weights), strike=-constant, sign=1)
        contract.legs = [(contract, 1)]
        orders.append(SimpleNamespace(id=number, contract=contract, side=SimpleNamespace(sign=1)))
        fills.append(SimpleNamespace(order=number, quantity=Fraction(quantity)))
    return naive.worst_case(orders, fills)


def write(certificate):
    return json.dumps(certificate).encode()


def random_certificate(draw, bits=0):
    """Axes may be empty or dependent, legs repeated or 0, and leaves empty. About half are valid."""
    rate = draw.choice([0.03, 0.1, 0.4]) if bits else 0

    def number(low, high):
        small = draw.randint(low, high)
        if draw.random() >= rate:
            return small
        return ((small > 0) - (small < 0)) * (2**bits + draw.choice([-1, 0, 1, -draw.randrange(2**bits)]))

    return {"parts": [_random_part(draw, number) for _ in range(draw.choice([1, 1, 2]))]}


def _random_part(draw, number):
    blocks = []
    for _ in range(draw.randint(1, 3)):
        widths = draw.choices([0, 1, 2, 3], [1, 12, 4, 1], k=draw.randint(1, 2))
        axes = [{ticker: number(1, 3) for ticker in draw.sample("ABC", width)} for width in widths]
        legs = [
            [number(-3, 2), *(number(-3, 2) for _ in axes), number(-6, 6)] for _ in range(draw.randint(0, 3))
        ]
        blocks.append({"axes": axes, "legs": legs})
    count = sum(len(block["legs"]) for block in blocks)

    def tree(depth):
        if not count or draw.random() < depth / 3:
            return [-1]
        return [draw.randrange(count), *tree(depth + 1), *tree(depth + 1)]

    nodes = tree(0.5)
    leaves = changes([_random_leaf(draw, number, blocks) for _ in range(nodes.count(-1))])
    return {"denominator": number(1, 4), "blocks": blocks, "tree": nodes, "leaves": leaves}


def _random_leaf(draw, number, blocks):
    """Slopes drawn blindly seldom hold, so most are the steepest that the sold legs can rise."""
    denominator, slopes = number(1, 5), []
    for block in blocks:
        for axis in range(1, 1 + len(block["axes"])):
            steepest = sum(max(leg[0], 0) * max(leg[axis], 0) for leg in block["legs"])
            slopes.append(
                number(-3, 3) if draw.random() < 0.04 else denominator * steepest * draw.randint(0, 1)
            )
    return [denominator, *slopes]


def changes(rows):
    """Leaves as the format has them, from a denominator and every slope."""
    return [
        [row[0], *(x for axis, slope in enumerate(row[1:]) if slope != last[1 + axis] for x in (axis, slope))]
        for last, row in pairwise([[0] * len(rows[0]), *rows])
    ]


def stretched(text, draw, bits):
    """The same position, in longer numbers."""
    certificate = json.loads(bytes(text))
    for part in certificate["parts"]:
        choices = [1, 1, 2**bits - 1, 2**bits, draw.randrange(1, 2**bits)]
        quantities, kinks = draw.choice(choices), draw.choice(choices)
        part["denominator"] *= quantities * kinks
        for block in part["blocks"]:
            block["legs"] = [[leg[0] * quantities, *(x * kinks for x in leg[1:])] for leg in block["legs"]]
        leaves = list(plain.filled_leaves(part))
        for leaf in leaves:
            own = draw.choice(choices)
            leaf[:] = [leaf[0] * own, *(slope * own * quantities * kinks for slope in leaf[1:])]
        part["leaves"] = changes(leaves)
    return write(certificate)


def mutated(text, draw):
    """One number, ticker, row, block or part is changed, dropped, doubled or moved."""
    certificate = json.loads(bytes(text))
    field = draw.choice(["parts", "denominator", "blocks", "axes", "legs", "tree", "leaves", "leaves"])
    holder, key = certificate, "parts"
    if field != "parts" and certificate["parts"]:
        holder, key = draw.choice(certificate["parts"]), field
        if field in ("axes", "legs"):
            holder = draw.choice(holder["blocks"])
    while type(inner := holder[key]) is not int and inner:
        holder, key = inner, draw.choice(list(inner) if type(inner) is dict else range(len(inner)))
        if field in ("parts", "blocks") or draw.random() < 0.15:
            break
    value = holder[key]
    if type(value) is int and draw.random() < 0.85:
        edge = draw.choice([-1, 1]) * 2 ** draw.choice(EDGES)
        holder[key] = draw.choice(
            [value + 1, value - 1, -value, 0, 2 * value, value // 2, edge, value + edge]
        )
    elif type(holder) is dict:
        holder[draw.choice(["S0", "S1", "X"])] = holder.pop(key)
    else:
        del holder[key]
        for _ in range(draw.randint(0, 2)):
            holder.insert(draw.randint(0, len(holder)), value)
    return write(certificate)
