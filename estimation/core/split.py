"""One estimate for each sector, period or other group of rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...data_schemas.core.errors import HatbandError, InputError
from ...data_schemas.tables.intake import Data, as_table
from .estimate import Estimate

MOST_GROUPS = 1000


def split(
    method: Callable[..., Estimate], formula: str, data: Data, *, by: str, **options: Any
) -> dict[str, Estimate]:
    """Estimate the same formula within each value of `by`, a column or a role.

    For example, `split(ppml, formula, data, by="sector", cluster="pair")`. A group that `where`
    empties is left out. A group that cannot be estimated is an error that names it.
    """
    return by_group(method, by, {"formula": formula, "data": data, **options})


def by_group(
    method: Callable[..., Estimate], by: str, arguments: Mapping[str, Any]
) -> dict[str, Estimate]:
    table = as_table(arguments["data"])
    codes, labels = table.codes(by)
    where = arguments.get("where")
    present = np.unique(codes if where is None else codes[table.condition(where) == 1])
    if not 0 < len(present) <= MOST_GROUPS:
        raise InputError(
            f"Splitting {table.source} by '{by}' gives {len(present):,} groups; it must give from "
            f"1 to {MOST_GROUPS:,}. Check the column and the where."
        )
    fits = {}
    for code in sorted(present, key=lambda code: _order(labels[code])):
        try:
            fits[labels[code]] = method(**{**arguments, "data": table.take(codes == code)})
        except HatbandError as error:
            raise type(error)(f"For {by} {labels[code]}: {error}") from None
    return fits


def _order(label: str) -> tuple[int, str]:
    return len(label) if label.isdigit() else MOST_GROUPS, label
