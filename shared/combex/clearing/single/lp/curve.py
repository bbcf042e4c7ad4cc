"""The matching LP's dual as an LP of its own: a weight on each kink, and the call prices that follow."""

from collections.abc import Container, Iterable, Sequence

from combex.clearing.lp import INFINITY, new_lp
from combex.clearing.single.lp.shapes import CASH, butterfly, kink_of, parts_of
from combex.market.contract import Contract


def kinks_of(contracts: Iterable[Contract], others: Iterable[float] = ()) -> list[float]:
    return sorted({0.0, *map(kink_of, contracts), *others})


class Curve:
    """Column `i` is the weight on `kinks[i]`. The prices of cash and of a call at each kink come after.

    The weights sum to `discount`, or to anything if that is None. Only kinks in `support` may have weight,
    and infinity only if it is there too.
    """

    def __init__(self, kinks: Sequence[float], discount: float | None, support: Container[float]) -> None:
        self.lp = new_lp()
        self._columns = {part: column for column, part in enumerate((CASH, *kinks), len(kinks))}
        lowest, highest = (0.0, INFINITY) if discount is None else (discount, discount)
        weights = [INFINITY if kink in support else 0.0 for kink in kinks]
        calls = [INFINITY] * (len(kinks) - 1) + [INFINITY if INFINITY in support else 0.0]
        lower = [0.0] * len(kinks) + [lowest] + [0.0] * len(kinks)
        self.lp.addCols([[]] * len(lower), None, lower, [*weights, highest, *calls])
        rows = []
        for index in range(len(kinks)):
            parts, height = butterfly(kinks, index)
            rows.append([(index, -height), *((self._columns[part], amount) for part, amount in parts)])
        self.lp.addRows(rows, [0.0] * len(rows), [0.0] * len(rows))

    def price(self, contract: Contract) -> list[tuple[int, float]]:
        """The contract's price, as entries of a row."""
        return [(self._columns[part], amount) for part, amount in parts_of(contract)]
