"""The usual names of the columns that play each role."""

from .names import fold

USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "origin": ("exporter", "iso_o", "iso3_o", "exporter_iso3", "orig", "source"),
    "destination": ("importer", "iso_d", "iso3_d", "importer_iso3", "dest"),
    "region": ("country", "state", "iso", "iso3"),
    "sector": ("industry", "product"),
    "period": ("year", "time"),
    "value": ("trade", "flow", "flows", "trade_value"),
    "tariff": ("tariffs", "tariff_rate"),
    "latitude": ("lat",),
    "longitude": ("lon", "lng", "long"),
}

KEY_ROLES = ("origin", "destination", "region", "sector", "buyer_sector", "period")
REGION_ROLES = ("origin", "destination", "region")
SECTOR_ROLES = ("sector", "buyer_sector", "input")
NAME_ROLES = (*REGION_ROLES, *SECTOR_ROLES)

_ROLES = {role: role for role in NAME_ROLES} | {
    name: role for role, names in USUAL_NAMES.items() for name in (role, *names)
}


def plain_header(header: object) -> str:
    """A column's name as the usual names are spelt: "Trade Value" is trade_value."""
    return fold(header).replace(" ", "_")


def role_of(header: object) -> str | None:
    """The role that a column of this name usually plays."""
    return _ROLES.get(plain_header(header))


def looks_like_tariff(header: object) -> bool:
    """Whether a column's name suggests a tariff rate, as mfn and applied_tariff do."""
    return bool(
        {"mfn", "ahs", "duty"} & set(plain_header(header).split("_"))
    ) or "tarif" in plain_header(header)
