import io
import pickle
import warnings

import pytest

import hatband as hb
from hatband.data_schemas.core.errors import warn
from hatband.model.runtime.library_warnings import for_users


def noisy():
    for category in (RuntimeWarning, UserWarning, FutureWarning):
        warnings.warn("a library's", category, stacklevel=1)
    warn(["ours"])


def shown(function):
    with warnings.catch_warnings(record=True, action="always") as caught:
        before = list(warnings.filters)
        function()
        assert warnings.filters == before
    return caught


def test_only_our_own_warnings_reach_the_user(monkeypatch):
    monkeypatch.delenv("HATBAND_DEBUG", raising=False)
    assert [str(each.message) for each in shown(for_users(noisy, "hatband", "noisy"))] == ["ours"]
    monkeypatch.setenv("HATBAND_DEBUG", "1")
    assert len(shown(for_users(noisy, "hatband", "noisy"))) == 4


def test_a_warning_points_at_the_users_line_and_obeys_their_filters():
    def fit():
        hb.ols("trade ~ agreement", hb.simulate_world(regions=4))

    assert {each.filename for each in shown(fit)} == {__file__}
    with warnings.catch_warnings(action="error"), pytest.raises(hb.HatbandWarning):
        fit()


@pytest.mark.parametrize("function", [hb.ppml, hb.run, hb.networks.frictions, hb.plots.effects])
def test_public_functions_are_guarded_and_still_pickle(function):
    assert function.__wrapped__.__doc__ == function.__doc__
    assert pickle.loads(pickle.dumps(function)) is function


def test_letters_that_the_font_lacks_get_one_warning_of_ours():
    import matplotlib.pyplot as plt

    frame = hb.simulate_world(regions=4, periods=1).frame.rename(columns={"distance": "距離"})
    fit = hb.ols("log(trade) ~ 距離", frame)
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure = hb.plots.coefficients(fit)
        figure.savefig(io.BytesIO(), dpi=20)
    plt.close(figure)
    assert [each.category for each in caught] == [hb.HatbandWarning]
    assert "font lacks 距, 離" in str(caught[0].message)


@pytest.mark.parametrize("method", [hb.ols, hb.ppml])
def test_errors_that_overflow_or_vanish_are_explained(method):
    world = hb.simulate_world(regions=4, periods=1).derive(tiny="distance * 1e-200", flat=1)
    with pytest.raises(hb.ComputationError, match="Change its unit"):
        method("trade ~ tiny | origin", world)
    assert "is zero, up to rounding" in method("flat ~ distance | origin", world).caveats[0]
