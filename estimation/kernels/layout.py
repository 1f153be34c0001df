"""Fixed effects as the kernels take them."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...data_schemas.core.arrays import Array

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
