"""A dense primal simplex, for LPs so small that a general solver's overhead would be most of the work.

Row `r` of the tableau says how variable `basic[r]` moves with each variable of `nonbasic`. Row 0 is the
objective. A nonbasic variable may rest between its bounds, so widening a bound needs no repair.
"""

from combex.clearing.arrays import Floats, Ints, compiled

FAR = 1e30  # Stands for no bound. Unlike infinity, it can be multiplied by 0.
_ZERO = 1e-11  # A tenth of a proof's tolerance.
_SLACK = 1e-14  # Some fifty roundoffs of entries near 1.

VALUES, LOWERS, UPPERS = 0, 1, 2
"""The rows of a `state`: each variable's value and bounds. One array is quicker to pass than three."""


@compiled
def pivot(tableau: Floats, rows: int, row: int, column: int, scratch: Floats) -> int:
    """Returns how many rows it changed."""
    columns, changed = tableau.shape[1], 0
    inverse = 1 / tableau[row, column]
    tableau[row, column] = -1.0
    for each in range(columns):
        scratch[each] = -tableau[row, each] * inverse
    for other in range(rows):
        factor = tableau[other, column]
        if abs(factor) > _SLACK:
            tableau[other, column], changed = 0.0, changed + 1
            for each in range(columns):
                tableau[other, each] += factor * scratch[each]
    for each in range(columns):
        tableau[row, each] = scratch[each]
    return changed


@compiled
def minimise(
    tableau: Floats, rows: int, basic: Ints, nonbasic: Ints, state: Floats, moves: Floats, norms: Floats
) -> bool:
    """Lower the objective to its minimum, or to 0 if that comes first. False means that it stalled.

    `moves` and `norms` are scratch space. Pricing is Devex, and the ratio test is Harris's.
    """
    columns = tableau.shape[1]
    value, lower, upper = state[VALUES], state[LOWERS], state[UPPERS]
    for column in range(columns):
        norms[column] = 1.0
    for _ in range(100 + 20 * columns):
        entering, best = -1, 0.0
        for column in range(columns):
            cost, variable = tableau[0, column], nonbasic[column]
            free = value[variable] < upper[variable] if cost < 0 else value[variable] > lower[variable]
            if free and abs(cost) > _ZERO and cost * cost > best * norms[column]:
                entering, best = column, cost * cost / norms[column]
        if entering < 0 or value[basic[0]] <= _ZERO:
            return True
        variable = nonbasic[entering]
        sign, goal = (1.0, upper[variable]) if tableau[0, entering] < 0 else (-1.0, lower[variable])
        room = abs(goal - value[variable])
        step = reach = min(room, value[basic[0]] / abs(tableau[0, entering]))
        for row in range(rows):
            move = moves[row] = sign * tableau[row, entering]
            gap = upper[basic[row]] - value[basic[row]] if move > 0 else value[basic[row]] - lower[basic[row]]
            if abs(move) > _ZERO and gap + _SLACK < reach * abs(move):
                reach = (max(gap, 0.0) + _SLACK) / abs(move)
        leaving, best = -1, _ZERO
        for row in range(rows if reach < step else 0):
            move = moves[row]
            gap = upper[basic[row]] - value[basic[row]] if move > 0 else value[basic[row]] - lower[basic[row]]
            if gap <= reach * abs(move) and abs(move) > best:
                leaving, best, step = row, abs(move), max(gap, 0.0) / abs(move)
        for row in range(rows):
            value[basic[row]] += step * moves[row]
        value[variable] = goal if step == room else value[variable] + sign * step
        if leaving >= 0:
            left = nonbasic[entering] = basic[leaving]
            basic[leaving] = variable
            value[left] = (
                max(value[left], upper[left]) if moves[leaving] > 0 else min(value[left], lower[left])
            )
            pivot(tableau, rows, leaving, entering, moves)
            norm, norms[entering] = norms[entering], 1.0
            for column in range(columns):
                norms[column] = max(norms[column], tableau[leaving, column] ** 2 * norm)
    return False
