import numpy as np
import pandas as pd
import pytest

from hatband.data_schemas.tables.coding import column_codes


@pytest.mark.parametrize("kind", ["int8", "int32", "int64"])
def test_many_integers_are_coded_as_pandas_codes_them_and_edits_are_seen(kind):
    values = 3 * np.random.default_rng(0).integers(-42, 43, 60_000)
    frame = pd.DataFrame({"id": values.astype(kind)})
    for _ in range(2):
        (codes, distinct), expected = column_codes(frame, "id"), pd.factorize(frame["id"])
        np.testing.assert_array_equal(codes, expected[0])
        pd.testing.assert_index_equal(distinct, expected[1])
        frame.loc[5, "id"] = 1
