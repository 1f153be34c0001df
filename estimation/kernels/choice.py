"""Choose between the compiled kernels and their twins in NumPy."""

from typing import Any

from . import plain

# Loading numba takes about a second, and compiling takes several more the first time.
LEAST_COMPILED = 400_000


def kernels_for(rows: int, columns: int = 1) -> Any:
    """The module `fast` for large arrays, and `plain` for small ones.

    The choice rests on the size alone, so that a result never depends on what ran before it.
    """
    if rows * max(columns, 8) < LEAST_COMPILED:
        return plain
    from . import fast

    return fast
