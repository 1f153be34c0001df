"""Candidate sites, ranked by a probit of real openings on geography and climate."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError, InputError, counted, listing, suggestion
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import positions_among
from ...data_schemas.geography.places import Places
from ...data_schemas.tables.table import Table


@dataclass(frozen=True, eq=False)
class CandidateSites:
    """The sites that have every covariate: `covariates` is (site, term), `chosen` (site,)."""

    table: Table
    places: Places
    terms: tuple[str, ...]
    covariates: Array
    chosen: Mask
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, sites: Table, facilities: Table, geography: Sequence[str], site: str | None
    ) -> "CandidateSites":
        """Mark the site of each facility: the one that column `site` names, or else the nearest."""
        if not geography:
            raise InputError('geography is empty. List columns of the sites, as in ["elevation"].')
        places, built = Places.of(sites), Places.of(facilities)
        built.require_near(places, facilities.source, sites.source)
        chosen = np.zeros(len(sites), dtype=bool)
        homes = (
            _named_sites(sites, facilities, site)
            if site
            else built.distances(places).argmin(axis=1)
        )
        chosen[homes] = True
        covariates = np.column_stack([site_values(sites, term) for term in geography])
        whole = np.asarray(np.isfinite(covariates).all(axis=1))
        notes = []
        if not whole.all():
            notes.append(
                f"{sites.source}: {counted(int((~whole).sum()), 'site')} without complete "
                f"geography (rows {listing(sites.frame.index[~whole], 5)}), "
                f"{int(chosen[~whole].sum())} of them with a facility, stay out of the probit "
                "and get no simulated facility."
            )
        # Sorting by place makes ties in the ranking independent of the order of rows.
        kept = np.flatnonzero(whole)[np.lexsort((places.longitude[whole], places.latitude[whole]))]
        found = cls(
            sites.take(kept),
            places.take(kept),
            tuple(geography),
            covariates[kept],
            chosen[kept],
            tuple(notes),
        )
        found._require_variation()
        return found

    def _require_variation(self) -> None:
        if self.chosen.all() or not self.chosen.any():
            raise InputError(
                f"Among the sites of {self.table.source} with complete geography, the probit "
                "needs some with a facility and some without. List every candidate site."
            )
        centred = self.covariates - self.covariates[0]
        centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
        for count, term in enumerate(self.terms, start=1):
            if np.linalg.matrix_rank(centred[:, :count]) < count:
                raise InputError(
                    f"'{term}' is the same at every site, or follows from the terms before it. "
                    "Remove it from geography."
                )

    def probit(self, rows: Positions | None = None) -> tuple[Array, Array]:
        """Slopes and their standard errors, from all the sites or from a resample of them."""
        from statsmodels.discrete.discrete_model import Probit
        from statsmodels.tools.sm_exceptions import PerfectSeparationError

        scale = self.covariates.std(axis=0)
        design = np.c_[
            (self.covariates - self.covariates.mean(axis=0)) / scale, self.chosen * 0 + 1
        ]
        at: Any = slice(None) if rows is None else rows
        model = Probit(self.chosen[at].astype(float), design[at])
        model.raise_on_perfect_prediction = True
        with suppress(np.linalg.LinAlgError, PerfectSeparationError), np.errstate(all="ignore"):
            fit = model.fit(disp=False, maxiter=50, warn_convergence=False)
            if fit.mle_retvals["converged"] and (fit.bse < 1e3).all():
                return fit.params[:-1] / scale, fit.bse[:-1] / scale
        raise ComputationError(
            "The probit of openings has no finite solution: some mix of "
            f"{listing(self.terms)} tells perfectly where facilities are not. Remove the term "
            "responsible, often a dummy for places with no facility."
        )

    def ranking(self, slopes: Array) -> Positions:
        """The sites, most suitable first."""
        return np.argsort(-(self.covariates @ slopes), kind="stable")

    def probit_exhibit(self, slopes: Array, errors: Array) -> Exhibit:
        frame = pd.DataFrame({"term": self.terms, "value": slopes, "se": errors})
        note = f"{counted(len(self.chosen), 'site')}, {self.chosen.sum():,} with a facility."
        return Exhibit("site_probit", "Probit of openings on geography", frame, note)

    def placebo(self, slopes: Array, growth: str) -> Exhibit:
        """Rank correlations of growth with suitability and, for contrast, with real openings."""
        from scipy.stats import spearmanr

        values = site_values(self.table, growth)
        seen = np.isfinite(values)
        if len(np.unique(values[seen])) < 3:
            raise InputError(f"growth, '{growth}', must vary across the sites. Check the column.")
        measures = {"Suitability": self.covariates @ slopes, "Has a real facility": self.chosen}
        rows = [
            (name, *spearmanr(measure[seen], values[seen]), int(seen.sum()))
            for name, measure in measures.items()
        ]
        frame = pd.DataFrame(rows, columns=["measure", "rank correlation", "p", "sites"])
        note = (
            f"Spearman correlations with {growth}. Suitability should show none. The p-values "
            "take sites as independent, so they are too small when nearby sites are alike."
        )
        return Exhibit("site_placebo", "Placebo: do suitable sites grow faster?", frame, note)


def site_values(sites: Table, term: str) -> Array:
    """A column or an expression as numbers, NaN where missing."""
    values = sites.numbers(term, missing=True) if term in sites.frame else sites.evaluate(term)
    if values.dtype == object:
        raise InputError(f"'{term}' must give numbers in {sites.source}, not text.")
    return values


def _named_sites(sites: Table, facilities: Table, site: str) -> Positions:
    known, wanted = sites.labels(site), facilities.labels(site)
    if (again := pd.Index(known).duplicated()).any():
        raise sites.error(sites.role(site), again, "the site is listed twice", "Keep one row.")
    homes = positions_among(wanted, known)
    if (unknown := homes < 0).any():
        advice = f"{suggestion(wanted[unknown][0], known)} Without site, the nearest is taken."
        raise facilities.error(facilities.role(site), unknown, "there is no such site", advice)
    return homes
