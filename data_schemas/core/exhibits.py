"""Extra material that a table, an estimate or a model hands to the report."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A titled frame. A run saves it under `tables/` and the report draws it as `kind` says.

    `table`: the columns as they are (the index is not shown).
    `lines`: the first column across, and a line for each of the others.
    `intervals`: the first column across, then a value and the two ends of its interval.
    `sites`: a map with a panel for each `group`, from `latitude`, `longitude` and, if there,
    `kind` and `size`.
    """

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    kind: Literal["table", "lines", "intervals", "sites"] = "table"
