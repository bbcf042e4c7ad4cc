"""A slow solver in exact fractions for one to three assets, which shares no code with the real ones.

Net liability is linear on each cell that the options' kinks and the axes cut out, so it is enough to
constrain it at every vertex and along every edge to infinity.
"""

from fractions import Fraction
from itertools import combinations, product


def tickers_of(contracts):
    return sorted({ticker for contract in contracts for ticker in contract.underlyings})


def plane(contract, tickers):
    """The payoff is max(plane · (prices, 1), 0)."""
    weights = dict(contract.weights)
    row = [Fraction(weights.get(ticker, 0)) for ticker in tickers] + [-Fraction(contract.strike)]
    return tuple(contract.sign * value for value in row)


def payoff(row, point):
    return max(Fraction(0), sum(a * b for a, b in zip(row, point, strict=True)))


def pays(contract, tickers, point):
    return sum(ratio * payoff(plane(leg, tickers), point) for leg, ratio in contract.legs)


def determinant(rows):
    if not rows:
        return Fraction(1)
    minors = ([row[:j] + row[j + 1 :] for row in rows[1:]] for j in range(len(rows)))
    return sum((-1) ** j * rows[0][j] * determinant(minor) for j, minor in enumerate(minors) if rows[0][j])


def corners(contracts):
    """Every vertex as (prices, 1), and every direction to infinity as (prices, 0)."""
    tickers = tickers_of(contracts)
    size = len(tickers) + 1
    axes = [tuple(Fraction(i == j) for j in range(size)) for i in range(size)]
    found = set()
    for rows in combinations(
        {plane(leg, tickers) for each in contracts for leg, _ in each.legs} | set(axes), size - 1
    ):
        point = [(-1) ** j * determinant([row[:j] + row[j + 1 :] for row in rows]) for j in range(size)]
        if any(point) and (min(point) >= 0 or max(point) <= 0):
            scale = point[-1] or sum(point)
            found.add(tuple(Fraction(value) / scale for value in point))
    return sorted(found)


def worst_case(orders, fills):
    """The most that these fills can cost the exchange at expiry, or None if there is no limit."""
    by_id = {order.id: order for order in orders}
    contracts = [by_id[fill.order].contract for fill in fills]
    tickers = tickers_of(contracts)
    sold = [by_id[fill.order].side.sign * Fraction(fill.quantity) for fill in fills]
    worst = []
    for point in corners(contracts):
        liability = sum(q * pays(each, tickers, point) for q, each in zip(sold, contracts, strict=True))
        if point[-1]:
            worst.append(liability)
        elif liability > 0:
            return None
    return max(worst)


def best_match(orders, offset_free=True, discount=1):
    """The best surplus with fractional fills, and the most volume among the matches that reach it."""
    contracts = [order.contract for order in orders]
    tickers = tickers_of(contracts)
    rows = []
    for point in corners(contracts):
        offset = point[-1] * offset_free
        owed = [order.side.sign * pays(order.contract, tickers, point) for order in orders]
        rows.append([*owed, -offset, offset, Fraction(0)])
    for i, order in enumerate(orders):
        rows.append([Fraction(i == j) for j in range(len(orders) + 2)] + [Fraction(order.quantity)])
    cost = Fraction(discount) * offset_free
    surplus = [order.side.sign * Fraction(order.price) for order in orders] + [-cost, cost]
    return maximise([surplus, [Fraction(1)] * len(orders) + [Fraction(0)] * 2], rows)


def best_surplus(orders, offset_free=True, discount=1):
    return best_match(orders, offset_free, discount)[0]


def best_in_whole_lots(orders, terms, owed=None):
    """The best surplus, from trying every fill. `owed` must fill in full; None if it can't."""
    orders = [*orders, *([owed] if owed else [])]
    contracts = [order.contract for order in orders]
    tickers = tickers_of(contracts)
    table = [(point[-1], [pays(each, tickers, point) for each in contracts]) for point in corners(contracts)]
    counts = [range(int(order.quantity) * (order is owed), int(order.quantity) + 1) for order in orders]
    free, found = terms.offset == "free", []
    for fills in product(*counts):
        sold = [order.side.sign * count for order, count in zip(orders, fills, strict=True)]
        costs = [(finite, sum(a * b for a, b in zip(sold, row, strict=True))) for finite, row in table]
        if all(cost <= 0 for finite, cost in costs if not (finite and free)):
            debt = max(cost for finite, cost in costs if finite) * Fraction(
                terms.discount(contracts[0].expiry)
            )
            found.append(sum(n * Fraction(o.price) for n, o in zip(sold, orders, strict=True)) - debt * free)
    return max(found, default=None)


def maximise(objectives, rows):
    """Maximise each objective in turn over x >= 0 with row[:-1] · x <= row[-1], by Bland's rule."""
    width, height = len(objectives[0]), len(rows)
    table = [list(row) for row in rows] + [[-value for value in goal] + [Fraction(0)] for goal in objectives]
    outside, inside = list(range(width)), list(range(width, width + height))
    while True:
        gains = [j for j in range(width) if [row[j] for row in table[height:]] < [0] * len(objectives)]
        if not gains:
            return tuple(row[-1] for row in table[height:])
        j = min(gains, key=outside.__getitem__)
        _, _, i = min((row[-1] / row[j], inside[i], i) for i, row in enumerate(table[:height]) if row[j] > 0)
        pivot, table[i][j] = table[i][j], Fraction(1)
        table[i] = [value / pivot for value in table[i]]
        for k, row in enumerate(table):
            if k != i and (factor := row[j]):
                row[j] = Fraction(0)
                table[k] = [a - factor * b if b else a for a, b in zip(row, table[i], strict=True)]
        outside[j], inside[i] = inside[i], outside[j]
