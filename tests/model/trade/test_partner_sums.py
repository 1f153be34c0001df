"""Every form in which changed cells are held gives the sums of the plain dense arrays."""

import numpy as np
import pytest

from hatband.model.core.inputs import Kinds
from hatband.model.trade.partner_sums import Markets, Shocked

REGIONS, DRAWS = 9, 4


@pytest.mark.parametrize("rows", [1, DRAWS], ids=["shared", "by_draw"])
@pytest.mark.parametrize("share", [0, 0.1, 0.6, 1])
@pytest.mark.parametrize(
    ("count", "width", "kinds"), [(1, 1, 0), (1, 1, 2), (1, 1, 40), (3, 1, 0), (6, 2, 0)]
)
def test_sums_equal_those_of_the_whole_arrays(count, width, kinds, share, rows):
    random = np.random.default_rng(0)
    baseline = random.random((count, REGIONS, REGIONS))
    groups = REGIONS**2 * count // width
    cells = np.flatnonzero(random.random(groups) < share)
    by_cell = factors = random.random((rows, len(cells), width))
    sorts = None
    if kinds:
        sorts = Kinds(random.integers(kinds, size=len(cells)), np.zeros(kinds, dtype=int))
        factors = random.random((rows, kinds))
        by_cell = factors[:, sorts.codes, None]
    scale = np.ones((rows, groups, width))
    scale[:, cells] = by_cell
    whole = baseline * scale.reshape(rows, REGIONS, REGIONS, count).transpose(0, 3, 1, 2)
    foreign, weights = whole * (1 - np.eye(REGIONS)), random.random((DRAWS, count, REGIONS))

    shocked = Shocked(Markets(baseline), cells, factors, sorts)
    own = np.einsum("dmii->dmi", whole)
    np.testing.assert_allclose(np.broadcast_to(shocked.own, own.shape), own)
    np.testing.assert_allclose(shocked.over_origins(weights), (foreign * weights[..., None]).sum(2))
    np.testing.assert_allclose(
        shocked.over_destinations(weights), (foreign * weights[:, :, None]).sum(3)
    )
