"""Prepare tables: join them, fill their gaps, merge regions and build columns."""

from .data_schemas.prepare.builders import distance, lag, lead, total
from .data_schemas.prepare.gaps import add_pairs, fill_zeros, own_flows
from .data_schemas.prepare.joins import join, recode_regions, rename_regions
from .data_schemas.prepare.merging import add_up, merge_regions
from .model.runtime.library_warnings import offer_to_users as _offer_to_users
from .study.running.filling import fill_from_fit

__all__ = [
    "add_pairs",
    "add_up",
    "distance",
    "fill_from_fit",
    "fill_zeros",
    "join",
    "lag",
    "lead",
    "merge_regions",
    "own_flows",
    "recode_regions",
    "rename_regions",
    "total",
]
_offer_to_users(globals())
