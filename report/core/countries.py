"""The everyday names of countries, from their ISO 3166 codes."""

import re
from collections.abc import Iterable
from functools import cache

_EVERYDAY = {
    "BES": "Caribbean Netherlands",
    "COD": "DR Congo",
    "BRN": "Brunei",
    "MAC": "Macao",
    "RUS": "Russia",
    "SUN": "Soviet Union",
    "DDR": "East Germany",
    "VAT": "Vatican City",
    "VDR": "North Vietnam",
    "VGB": "British Virgin Islands",
    "VIR": "US Virgin Islands",
    "YMD": "South Yemen",
}
_UNOFFICIAL = {
    "alpha_3": {"ROM": "Romania", "ROW": "Rest of the world", "XKX": "Kosovo"},
    "alpha_2": {"UK": "United Kingdom", "EL": "Greece", "XK": "Kosovo"},
}
"""Codes that trade data use and that the standard has withdrawn or never had."""

_TAKES_THE = re.compile(
    r"(United|Netherlands|Philippines|Bahamas|Maldives|Gambia|Soviet|Rest of|European Union)\b"
    r"|(EU|UK|US|USA)$|.* (Republic|Islands)$"
)


def with_article(name: str) -> str:
    """A place as it stands in a sentence: Japan, but the United States."""
    return f"the {name.replace('Rest of', 'rest of')}" if _TAKES_THE.match(name) else name


@cache
def _names(scheme: str) -> dict[str, str]:
    import pycountry

    found = {}
    for country in (*pycountry.historic_countries, *pycountry.countries):
        name = re.split(r",| \(", getattr(country, "common_name", country.name))[0]
        found[getattr(country, scheme)] = _EVERYDAY.get(country.alpha_3, name)
    return found | _UNOFFICIAL[scheme]


def country_names(codes: Iterable[str], least: float = 0.0) -> dict[str, str]:
    """The names of those codes that have one, if they are more than this share of them.

    The codes are read as having three letters or two, whichever fits more of them.
    """
    given = list(codes)
    readings = (
        {code: known[code.upper()] for code in given if code.upper() in known}
        for known in map(_names, _UNOFFICIAL)
    )
    found = max(readings, key=len)
    return found if len(found) > least * len(given) else {}
