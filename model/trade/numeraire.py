"""A region's wage or price index as the unit of nominal changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.names import positions


@dataclass(frozen=True)
class Numeraire:
    """The region whose wage stays fixed, or with `price`, whose price index does."""

    region: str
    position: int
    price: bool

    def level(self, wage: Array, price: Array) -> Array:
        """Its own value, from arrays whose last axis is the region."""
        return (price if self.price else wage)[..., [self.position]]

    def in_words(self, wage: str = "wage") -> str:
        return f"the {'price index' if self.price else wage} of {self.region}"


def read_numeraire(
    setting: str | Mapping[str, str] | None, regions: Sequence[str]
) -> Numeraire | None:
    """A model's `numeraire`: "DEU" for that region's wage, or {"price": "DEU"}."""
    if setting is None:
        return None
    if isinstance(setting, Mapping) and list(setting) != ["price"]:
        raise InputError(
            f"numeraire cannot be {dict(setting)}. Name a region to fix its wage, or write "
            'numeraire = { price = "DEU" } to fix a region\'s price index.'
        )
    region = setting["price"] if isinstance(setting, Mapping) else setting
    position = positions([region], regions, "region")[0]
    return Numeraire(regions[position], position, isinstance(setting, Mapping))
