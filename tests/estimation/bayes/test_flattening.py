import numpy as np
import pytest
from scipy import stats

from hatband.estimation.bayes.flattening import Flattened


def tail_and_wall(point):
    """A Cauchy along one axis, and the log of an exponential along the other."""
    a, b = point
    with np.errstate(over="ignore"):
        return -np.log1p(a**2) + b - np.exp(b), np.array([-2 * a / (1 + a**2), 1 - np.exp(b)])


def test_a_long_tail_and_a_steep_wall_become_a_standard_normal():
    flat, scores = Flattened.of(tail_and_wall, 2), np.linspace(-3.5, 3.5, 15)
    for score in scores:
        point, share = np.full(2, score), stats.norm.cdf(score)
        expected = [stats.cauchy.ppf(share), np.log(stats.expon.ppf(share))]
        assert flat.mapped(point)[0] == pytest.approx(expected, rel=0.05, abs=0.05)
        value, gradient = flat(point)
        assert value - flat(np.zeros(2))[0] == pytest.approx(-(score**2), abs=0.5)
        assert gradient == pytest.approx(-point, abs=0.2)
