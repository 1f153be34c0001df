"""Text becomes the numbers that it shows, with every pyarrow that is allowed."""

import numpy as np
import pyarrow as pa
import pytest

from hatband import read


def leave_digits_in_free_memory():
    buffers = [pa.allocate_buffer(64 * size) for size in (1, 2, 3, 4) for _ in range(200)]
    for buffer in buffers:
        np.frombuffer(buffer, np.uint8)[:] = ord("8")


@pytest.mark.parametrize("missing", [None, "", "NA"])
def test_the_last_rows_of_a_column_keep_their_numbers(tmp_path, missing):
    """Blanking cells of a slice, pyarrow before 24 takes the last ones from free memory."""
    for rows in range(3, 40, 3):
        years = np.arange(1980.0, 1980 + rows)
        cells = [f"{year:.0f}" for year in years]
        if missing is not None:
            years[1], cells[1] = np.nan, missing
        (tmp_path / "f.csv").write_text("place,built\n" + "".join(f"A,{c}\n" for c in cells))
        leave_digits_in_free_memory()
        np.testing.assert_array_equal(read(tmp_path / "f.csv").values("built"), years)
