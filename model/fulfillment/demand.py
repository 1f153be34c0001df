"""CES demand across shopping modes: sections A.1 and A.2 of the supplement.

With tastes a and tax rates τ, a county spends the share a·(1 + τ)^(1−σ) / Σ a·(1 + τ)^(1−σ) of a
fixed budget in each mode, tax included. Tastes are whatever makes those shares the observed ones.
"""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array

OFFLINE, RETAILER = 0, 1


@dataclass(frozen=True, eq=False)
class Shopping:
    """Spending with tax, and the rate paid, each (mode, county). Offline and the retailer lead."""

    spending: Array
    tax: Array

    @property
    def budget(self) -> Array:
        return np.asarray(self.spending.sum(axis=0))

    @property
    def sales(self) -> Array:
        """What sellers keep, (mode, county)."""
        return self.spending / (1 + self.tax)

    def under(self, tax: Array, sigma: float) -> tuple["Shopping", Array]:
        """Shopping at other rates, and each county's price index as new over old."""
        dearer = np.log1p(tax) - np.log1p(self.tax)
        power = 1 - sigma or 1e-100  # the limit is Cobb-Douglas
        moved = self.spending * np.expm1(power * dearer)
        growth = moved.sum(axis=0) / self.budget
        spending = (self.spending + moved) / (1 + growth)
        return Shopping(spending, tax), np.exp(np.log1p(growth) / power)
