"""Amounts of money, in the unit that the user named and in the multiple that reads best."""

import re
from dataclasses import dataclass
from typing import Self

from . import digits

MULTIPLES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_SIZES = {word: size for size, word in MULTIPLES} | {"thousand": 1e3}
_SIZES |= {"m": 1e6, "mn": 1e6, "bn": 1e9, "tn": 1e12}
_SIZE = re.compile(rf"(?<![\w'])({'|'.join(_SIZES)})s?\b( of\b)?", re.IGNORECASE)
_COUNTED = re.compile(r"\b(?!(19|20)\d\d\b)\d|\b(ten|hundred)s?\b|[(),]", re.IGNORECASE)


@dataclass(frozen=True)
class Money:
    """One unit of the data is `size` of the `currency`, which is empty when it has no name."""

    currency: str = ""
    size: float = 1.0

    @classmethod
    def named(cls, unit: str) -> Self:
        """Reads "US$ million" or "billions of euros". Any other name is kept whole."""
        sizes, rest = _SIZE.findall(unit), " ".join(_SIZE.sub(" ", unit).split())
        if len(sizes) != 1 or not rest or _COUNTED.search(rest):
            return cls(unit.strip())
        return cls(rest, _SIZES[sizes[0][0].lower()])

    def multiple(self, largest: float) -> tuple[float, str]:
        """What to divide the data's amounts by, and the word for the result, such as "billion"."""
        reached = (each for each in MULTIPLES if abs(largest) * self.size >= each[0])
        size, word = next(reached, (1.0, ""))
        return size / self.size, word

    def heading(self, word: str) -> str:
        if not self.currency:
            return f"{word}s, " * bool(word) + "in the data's units"
        return " ".join(
            filter(None, (self.currency, word) if self._leads else (word, self.currency))
        )

    @property
    def _leads(self) -> bool:
        return bool(re.fullmatch(r"[A-Z]{0,3}[$£€¥₹₩]", self.currency))

    def text(self, amount: float, *, signed: bool = True) -> str:
        """To three figures, such as "−US$12.3 billion"."""
        size, word = self.multiple(amount)
        number = digits.fixed(amount / size, digits.decimals_for([amount / size], 3), signed=signed)
        if not self._leads:
            return " ".join(filter(None, (number, word, self.currency)))
        figures = number.lstrip(f"+{digits.MINUS}")
        return f"{number.removesuffix(figures)}{self.currency}{figures} {word}".strip()

    def span(self, low: float, high: float, point: float) -> str:
        """A band in the multiple of its point, such as "−15.0 to −9.1 billion"."""
        size, word = self.multiple(point)
        decimals = digits.decimals_for([low / size, high / size], 3)
        ends = (digits.fixed(end / size, decimals, signed=True) for end in (low, high))
        return f"{' to '.join(ends)} {word}".strip()
