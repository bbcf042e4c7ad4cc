"""A depth-first branch and bound for small integer programs, at a few pivots a node."""

import numpy as np

from combex.clearing.arrays import Floats, Ints, compiled
from combex.clearing.dense.dual_simplex import OPTIMAL, PAUSED, DenseLp, iterate
from combex.clearing.dense.tableau import FAR

WORK_A_SECOND = 2_000_000_000
"""As measured on the Dow chains. A limit in work, unlike one in time, gives one result on any machine."""

_FIRST_WORK = WORK_A_SECOND // 250  # 4 ms, in which 98 in 100 covers between the Dow chains' strikes finish.
_FIRST_SHARE = 1 / 16  # Of the gap. On those covers, starting from 1/64 misses more.
_WHOLE = 1e-6  # Above the drift of some hundreds of pivots. Callers check what is found exactly.
_NODE_WORK = 2000  # What a node's allocations take.
_SCAN_WORK = 8  # An entry of a scan with branches takes about as long as so many of a pivot.
_LEAST_PENALTY = 1e-7  # Keeps a branch that is free on one side comparable by its other.


@compiled
def search(
    lp: DenseLp, priorities: Floats, cutoff: float, step: float, budget: int, best: Floats
) -> tuple[bool, bool]:
    """Put in `best` a solution worth `cutoff` or more. Says whether it found one, and whether it finished.

    Variables with a priority above 0 must be whole. Each solution raises the cutoff to `step` above its own
    worth. `lp` must be dual feasible, and is used up. More `budget` only adds to the same search.

    A depth-first search that starts from a poor solution can lose itself. So if a short one does not finish,
    the next seek only solutions near the bound, in a gap that doubles each time.
    """
    ending, work = iterate(lp, cutoff, budget, np.empty(len(lp.nonbasic)))
    if ending != OPTIMAL:
        return False, ending != PAUSED
    bound, limit, share, found = lp.value[lp.basic[0]], min(budget, work + _FIRST_WORK), 1.0, False
    while True:
        floor = cutoff if share == 1 else bound - share * (bound - cutoff)
        worth, work = _depth_first(
            _narrowed(lp, priorities, bound - floor), priorities, floor, step, work, limit, best
        )
        if worth > -FAR:
            found, cutoff = True, worth + step
        if work < limit and (worth > -FAR or share == 1):
            return found, True
        if work >= budget:
            return found, False
        share, limit = 2 * share if work < limit else _FIRST_SHARE, budget


@compiled
def _depth_first(
    lp: DenseLp, priorities: Floats, cutoff: float, step: float, work: int, budget: int, best: Floats
) -> tuple[float, int]:
    """The worth of the best solution found, or `-FAR`, and the work so far: under `budget` if it finished."""
    ratios, objective = np.empty(len(lp.nonbasic)), lp.basic[0]
    parents, branches = [lp], [(0, 0.0, 0.0, -FAR)]  # The first only gives the lists their types.
    depth, worth = 0, -FAR
    while work < budget:
        ending, spent = iterate(lp, cutoff, budget - work, ratios)
        work += spent + _NODE_WORK
        if ending == OPTIMAL:
            gap = lp.value[objective] - cutoff
            variable, down, up, spent = _choose(lp, priorities, gap)
            work += spent
            if variable < 0:
                worth, cutoff = lp.value[objective], lp.value[objective] + step
                for each in range(len(best)):
                    best[each] = lp.value[each]
            elif min(down, up) <= gap:
                floor = np.floor(lp.value[variable])
                near, far = (lp.lower[variable], floor), (floor + 1, lp.upper[variable])
                if up < down:
                    near, far = far, near
                if max(down, up) <= gap:
                    depth, branch = depth + 1, (variable, *far, lp.value[objective] - max(down, up))
                    if depth == len(parents):
                        parents.append(lp)
                        branches.append(branch)
                    parents[depth], branches[depth] = lp, branch
                    lp = _narrowed(lp, priorities, gap)
                    work += 2 * lp.tableau.size
                lp.lower[variable], lp.upper[variable] = near
                continue
        while depth and branches[depth][3] < cutoff:
            depth -= 1
        if not depth:
            break
        lp, (variable, lower, upper, _) = parents[depth], branches[depth]
        lp.lower[variable], lp.upper[variable], depth = lower, upper, depth - 1
    return worth, work


@compiled
def _choose(lp: DenseLp, priorities: Floats, gap: float) -> tuple[int, float, float, int]:
    """The variable to branch on, the least that rounding it down and up must cost (Tomlin), and the work."""
    tableau, basic, nonbasic, value, _, upper = lp
    chosen, best, chosen_down, chosen_up, work = -1, 0.0, 0.0, 0.0, 0
    for row in range(1, len(basic)):
        part = value[basic[row]] - np.floor(value[basic[row]])
        if not priorities[basic[row]] or not _WHOLE < part < 1 - _WHOLE:
            continue
        down = up = 2 * gap + _LEAST_PENALTY
        for column in range(len(nonbasic)):
            move, variable, cost = tableau[row, column], nonbasic[column], abs(tableau[0, column])
            if abs(move) > 1e-9:
                one_step = cost if priorities[variable] else 0.0
                if (move > 0) == (value[variable] < upper[variable]):
                    up = min(up, max(one_step, cost * (1 - part) / abs(move)))
                else:
                    down = min(down, max(one_step, cost * part / abs(move)))
        score = priorities[basic[row]] * (down + _LEAST_PENALTY) * (up + _LEAST_PENALTY)
        work += _SCAN_WORK * len(nonbasic)
        if score > best:
            chosen, best, chosen_down, chosen_up = basic[row], score, down, up
    return chosen, chosen_down, chosen_up, work


@compiled
def _narrowed(lp: DenseLp, priorities: Floats, gap: float) -> DenseLp:
    """A copy without the columns that are fixed, or that lose more than `gap` on their first step."""
    tableau, basic, nonbasic, value, lower, upper = lp
    kept: Ints = nonbasic.copy()
    count = 0
    for column, variable in enumerate(nonbasic):
        if lower[variable] < upper[variable] and not (priorities[variable] and abs(tableau[0, column]) > gap):
            kept[count], count = column, count + 1
    narrow = np.empty((len(basic), count))
    for row in range(len(basic)):
        for column in range(count):
            narrow[row, column] = tableau[row, kept[column]]
    for column in range(count):
        kept[column] = nonbasic[kept[column]]
    return DenseLp(narrow, basic.copy(), kept[:count], value.copy(), lower.copy(), upper.copy())
