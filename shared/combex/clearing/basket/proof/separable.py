"""The exact proof of a position that needs no tree, and the scenarios in which it does worst."""

import numpy as np

from combex.certificate.checker import RayTable
from combex.clearing.arrays import Floats
from combex.clearing.basket.model.position import NetPosition, ProofResult
from combex.clearing.certifying import Separable

_PEAKS = 40  # Of each block: about half of what a round gives the master.


def prove_separable(position: NetPosition, separable: Separable) -> ProofResult:
    proof = separable.prove()
    problem, peaks = position.problem, []
    place = {ticker: index for index, ticker in enumerate(problem.assets)}
    for block, table in zip(separable.blocks, separable.tables, strict=True):
        spread = np.zeros((len(block.axes) + 1, len(place) + 1))
        for row, axis in zip(spread, block.axes, strict=False):
            assets = [place[ticker] for ticker in axis]
            row[assets] = 1 / (np.array(list(axis.values()), float) @ problem.scales[assets])
        spread[-1, -1] = 1
        peaks.append(_worst_rays(table) @ spread)
    # Each block in turn leaves its peak, while the others stay at theirs.
    worst = sum(rays[0] for rays in peaks)
    points = np.vstack([rays + rays[:, -1:] * (worst - rays[0]) for rays in peaks])
    points[:, -1] = np.minimum(points[:, -1], 1)
    return ProofResult(proof and position.proven_by(*proof), points / points.sum(axis=1, keepdims=True))


def _worst_rays(table: RayTable) -> Floats:
    """The highest vertices, in order, each with a last entry of 1. Then directions that lose."""
    rays, owed = table.rays.astype(float), table.liabilities[:, 0].astype(float)
    finite = rays[:, -1] > 0
    highest = np.argsort(-owed[finite] / rays[finite, -1])[:_PEAKS]
    return np.vstack([(rays[finite] / rays[finite, -1:])[highest], rays[~finite & (owed > 0)][:_PEAKS]])
