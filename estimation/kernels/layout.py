"""Fixed effects as the kernels take them."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...data_schemas.core.arrays import Array, Positions

Codes: TypeAlias = NDArray[np.uint32]


class SortedEffects(NamedTuple):
    """Rows sorted by the first effect, whose group g holds rows `starts[g]` to `starts[g + 1]`.

    `codes` is (parts, rows): each row's groups in the other effects, numbered on from one part to
    the next, so that part p has the groups `bounds[p]` to `bounds[p + 1]`. An effect has a part
    for its intercept and one for each slope.

    Where there are slopes, `basis` (columns, rows) holds the first effect's columns and `loads`
    (parts, rows) the others'. Within a group they are orthogonal under the weights in use, and
    each has a weighted mean square of one, or is zero. Without slopes they are None, for all ones.
    """

    starts: Codes
    codes: Codes
    bounds: tuple[int, ...]
    basis: Array | None = None
    loads: Array | None = None

    def around(self, rows: Positions) -> tuple["SortedEffects", Positions, Positions]:
        """The groups of the first effect that hold any of some rows, which must be in order.

        Returns their effects alone, their numbers, and all their rows.
        """
        groups = np.searchsorted(self.starts, rows.astype(np.uint32), side="right") - 1
        groups = groups[np.diff(groups, prepend=-1) > 0]
        sizes = (self.starts[groups + 1] - self.starts[groups]).astype(np.intp)
        starts = np.append(0, np.cumsum(sizes))
        rows = np.arange(starts[-1]) + np.repeat(self.starts[groups] - starts[:-1], sizes)
        basis, loads = (a if a is None else a.take(rows, axis=1) for a in (self.basis, self.loads))
        codes = self.codes.take(rows, axis=1)
        return (
            SortedEffects(starts.astype(np.uint32), codes, self.bounds, basis, loads),
            groups,
            rows,
        )
