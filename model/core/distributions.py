"""What is believed about a parameter that no estimate in the study gives."""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError


def stream(seed: int, *names: str) -> np.random.Generator:
    """Random numbers that depend on the seed and the names alone, in any process."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}.")
    digest = hashlib.sha256("\0".join(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8], "little")])


class Distribution(ABC):
    """A distribution on the real line. Point results use its median."""

    @abstractmethod
    def quantile(self, probability: Array) -> Array:
        """The inverse of the distribution function."""

    @abstractmethod
    def log_density(self, value: float) -> float:
        """The log density inside the support, up to a constant."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    def point(self) -> float:
        return float(self.quantile(np.array([0.5]))[0])

    def sample(self, count: int, random: np.random.Generator) -> Array:
        return self.quantile(np.clip(random.random(count), 1e-16, None))


def _require(condition: bool, distribution: Distribution, need: str) -> None:
    if not condition:
        raise InputError(f"{distribution} is not a distribution: it needs {need}.")


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal distribution, cut off at `lower` and `upper` when they are given."""

    mean: float
    sd: float
    lower: float = -math.inf
    upper: float = math.inf

    def __post_init__(self) -> None:
        _require(math.isfinite(self.mean), self, "a finite mean")
        _require(0 < self.sd < math.inf, self, "a positive sd (write a plain number for none)")
        _require(self.lower < self.upper, self, "lower below upper")

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def log_density(self, value: float) -> float:
        return -0.5 * ((value - self.mean) / self.sd) ** 2

    def quantile(self, probability: Array) -> Array:
        from scipy.special import ndtri

        if math.isinf(self.lower) and math.isinf(self.upper):
            return np.asarray(self.mean + self.sd * ndtri(probability))
        from scipy.stats import truncnorm

        ends = (np.array([self.lower, self.upper]) - self.mean) / self.sd
        return np.asarray(truncnorm.ppf(probability, *ends, loc=self.mean, scale=self.sd))


@dataclass(frozen=True)
class LogNormal(Distribution):
    """A positive quantity whose log is normal with standard deviation `sigma`."""

    median: float
    sigma: float

    def __post_init__(self) -> None:
        _require(0 < self.median < math.inf, self, "a positive median")
        _require(0 < self.sigma < math.inf, self, "a positive sigma")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, value: float) -> float:
        return float(-0.5 * (np.log(value / self.median) / self.sigma) ** 2 - np.log(value))

    def quantile(self, probability: Array) -> Array:
        return self.median * np.exp(Normal(0, self.sigma).quantile(probability))


@dataclass(frozen=True)
class Uniform(Distribution):
    """Equal belief in every value from `lower` to `upper`."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        _require(-math.inf < self.lower < self.upper < math.inf, self, "lower below upper")

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def log_density(self, value: float) -> float:
        return 0.0

    def quantile(self, probability: Array) -> Array:
        return self.lower + (self.upper - self.lower) * probability
