"""Numbers as a reader sees them."""

import math
from collections.abc import Iterable, Sequence

MINUS = "−"
NOISE = 1e-7
"""An effect this small is below the solver's tolerance, and counts as no change."""


def fixed(value: float, decimals: int, *, signed: bool = False) -> str:
    """A number with a true minus sign, never "−0.00". What is missing is empty."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        text = "∞"
    elif value and (decimals > 7 or abs(value) >= 1e11):
        power = math.floor(math.log10(abs(value)))
        text = f"{abs(value):.{min(max(decimals + power, 1), 4)}e}"
    else:
        text = f"{abs(value):,.{min(decimals, 7)}f}"
    if not text.strip("0."):
        return text
    return (MINUS if value < 0 else "+" * signed) + text.replace("-", MINUS)


def decimals_for(values: Iterable[float], figures: int, least: int = 0) -> int:
    """The decimals that give the largest of these values so many significant figures."""
    size = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return max(figures - 1 - math.floor(math.log10(size)), least) if size else least


def brief(value: float) -> str:
    """A number on its own: whole as it is, and otherwise to three or four figures."""
    if not math.isfinite(value) or float(value).is_integer():
        return fixed(value, 0)
    return fixed(value, decimals_for([value], 3, 1 if abs(value) < 1000 else 0))


def effect_decimals(points: Iterable[float]) -> int:
    """Three figures for the largest of some effects, or four if most are far smaller."""
    sizes = sorted(abs(point) for point in points if abs(point) > NOISE)
    if not sizes:
        return 1
    least = decimals_for(sizes, 3)
    return min(decimals_for([sizes[len(sizes) // 2]], 2, least), least + 1, 7)


def widen_decimals(decimals: int, point: float) -> int:
    """A column's decimals, with up to two more for an effect that would otherwise read as zero."""
    wanted = decimals_for([point], 1) if abs(point) > NOISE else 0
    return min(wanted, 7) if decimals < wanted <= decimals + 2 else decimals


def interval(pieces: Sequence[tuple[float, float]], decimals: int) -> str:
    """A confidence set, which may be unbounded, split or empty."""
    texts = [
        f"{'(' if math.isinf(low) else '['}{fixed(low, decimals)}, "
        f"{fixed(high, decimals)}{')' if math.isinf(high) else ']'}"
        for low, high in pieces
    ]
    return " ∪ ".join(texts) or "empty set"


def percent(level: float) -> str:
    """A level such as 0.975, unrounded."""
    return f"{100 * level:.6g}%"


def chance(share: float) -> str:
    """A share of draws. Draws cannot show that something is certain."""
    if math.isnan(share):
        return ""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least this."""
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * size for size in (1, 2, 5, 10, 20) if unit * size >= least)


def ticks(low: float, high: float, most: int = 5) -> list[float]:
    """Round numbers between two ends, at most `most` steps apart."""
    step = round_step((high - low) / most)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [float(f"{count * step:.12g}") for count in range(first, last + 1)]


def tick_label(value: float) -> str:
    """A round number, as short as it can be."""
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e15:
            return f"{value / size:g}{suffix}".replace("-", MINUS)
    return f"{value:,g}".replace("-", MINUS)
