import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from estimation.small_posteriors import RIDGE

import jaxdsge as dsge
from jaxdsge.estimation.identification import identification_at

NAMES = ["rho", "sd", "gain", "a", "b", "idle"]
MODEL = dsge.Model(
    lambda x, e, p: {
        "state": x.s - p.rho * x(-1).s - e.u,
        "signal": x.y - p.gain * x.s - p.a - jnp.exp(p.b),
        "walk": x.w - x(-1).w - x.s,
    },
    ["s", "y", "w"],
    {"u": "sd"},
    {"rho": 0.6, "sd": 2.0, "gain": 1.5, "a": 1.0, "b": 0.5, "idle": 1.0},
    steady_state=lambda p: {"s": 0.0, "y": p.a + jnp.exp(p.b), "w": 0.0},
    estimation=dsge.Estimation({name: dsge.Prior("gamma", 0.6, 0.3) for name in NAMES}, ["y"]),
)


def priors(*names):
    return {name: MODEL.estimation.priors[name] for name in names}


@pytest.mark.parametrize("draws", [0, 12])
def test_the_groups_that_cannot_be_told_apart(draws):
    found = dsge.identification(MODEL, draws=draws)
    assert not found.identified
    assert sorted(map(sorted, found.groups)) == [["a", "b"], ["gain", "sd"], ["idle"]]
    assert (found.rank, found.share) == (3, 0)
    assert "sd, gain cannot be told apart" in found.verdict
    assert found.table["strength"].gt(0).tolist() == [True, False, False, False, False, False]
    assert len(dsge.plot_identification(found).axes) == 2


@pytest.mark.parametrize("other", ["s", "w"])
def test_a_second_series_parts_a_group_even_if_it_is_singular_or_has_a_unit_root(other):
    found = dsge.identification(MODEL, observables=["y", other])
    assert sorted(map(sorted, found.groups)) == [["a", "b"], ["idle"]]


def test_standard_errors_are_those_of_an_autoregression():
    found = dsge.identification(MODEL, priors=priors("rho", "sd", "a"), periods=200)
    assert found.identified
    expected = np.array([np.sqrt(1 - 0.6**2), 2 / np.sqrt(2), 1.5 * 2 / (1 - 0.6)]) / np.sqrt(200)
    np.testing.assert_allclose(found.table["standard error"], expected, rtol=2e-3)


def test_the_point_and_the_settings_matter():
    assert dsge.identification(MODEL, {"gain": 0.0}).table.loc["rho", "strength"] == 0
    assert dsge.identification(MODEL, priors=priors("rho", "sd", "a"), demean=True).groups == [{"a"}]
    assert dsge.identification(RIDGE).groups == [{"a", "b"}]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"observables": ["z"]}, "'z'"), ({"parameters": {"rho": 1.5}}, "stable"), ({"draws": 10**6}, "limit")],
)
def test_bad_input(options, message):
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.identification(MODEL, **options)


def test_a_trend_has_the_standard_error_of_a_regression_on_time():
    found = dsge.identification(MODEL, {"rho": 0.0}, priors=priors("a", "idle"), trends={"y": "idle"})
    assert found.identified
    times = np.vander(np.arange(1, 101), 2, increasing=True)
    expected = 1.5 * 2 * np.sqrt(np.diag(np.linalg.inv(times.T @ times)))
    np.testing.assert_allclose(found.table["standard error"], expected, rtol=2e-3)


def test_a_drift_has_the_standard_error_of_a_mean_of_differences():
    walk = dsge.Model(
        lambda x, e, p: [x.w - x(-1).w - p.a - e.u], ["w"], {"u": 2.0}, {"a": 0.3}, steady_state=0
    )
    found = dsge.identification(walk, priors=priors("a"), start="diffuse", drift=True, periods=400)
    assert found.table.loc["a", "standard error"] == pytest.approx(2 / np.sqrt(400), rel=2e-3)


def test_a_correlation_of_measurement_errors_is_identified():
    errors = {"measurement_error": {"y": 1.0, "s": 0.5}, "error_correlations": {("y", "s"): "idle"}}
    point = {"sd": 0.0, "idle": 0.4}
    found = dsge.identification(MODEL, point, observables=["y", "s"], priors=priors("idle"), **errors)
    expected = (1 - 0.4**2) / np.sqrt(100 * (1 + 0.4**2))
    assert found.table.loc["idle", "standard error"] == pytest.approx(expected, rel=2e-3)


def test_one_special_draw_does_not_decide():
    settings = MODEL.estimation.replace(priors=priors("rho", "gain"), measurement_error={"y": 1.0})
    draws = pd.DataFrame({"gain": [0.0, 1.0, 2.0], "rho": 0.5})
    assert not identification_at(MODEL, {}, settings, draws[:1]).identified
    assert identification_at(MODEL, {}, settings, draws).identified
