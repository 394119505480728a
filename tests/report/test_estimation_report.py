import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from estimation.small_posteriors import PERIODS, RHO, TWO_MODES, sample

import jaxdsge as dsge
from jaxdsge.estimation import checks

pytestmark = pytest.mark.filterwarnings("ignore::jaxdsge.errors.DSGEWarning")
DATA = sample(2.0)


@pytest.fixture(scope="module")
def posterior():
    return dsge.estimate(TWO_MODES, DATA)


def test_responses_shocks_and_forecasts_are_the_closed_forms(posterior):
    draws = posterior.thinned(200)
    found = checks.predictions(posterior, draws, 5)
    np.testing.assert_allclose(found.responses[:, :, 0, 0], np.tile(0.3 * RHO ** np.arange(5), (200, 1)))
    assert found.moments[:, 0, 0].mean() == pytest.approx((draws["mu"] ** 2).mean(), abs=0.04)
    noise = DATA["y"] - draws["mu"][0] ** 2
    shocks = checks.smoothed_shocks(posterior, draws[:1])["u"]
    np.testing.assert_allclose(shocks[0, 1:], noise[1:] - RHO * noise[:-1], atol=1e-9)
    mean = posterior.mode.parameters["mu"] ** 2
    expected = mean + RHO * np.r_[0, DATA["y"][:-1] - mean]
    np.testing.assert_allclose(checks.one_step_forecasts(posterior)["y"], expected)


def test_the_page(posterior, tmp_path):
    large = dataclasses.replace(posterior, log_marginal_likelihood={"smc": -1714.0612})
    page = dsge.posterior_report(large).write(tmp_path).read_text("utf-8").replace("\N{MINUS SIGN}", "-")
    for words in ("-1714.06<", "normal(0.2, 1)", "posterior mass", "locally identified", "100.0% of 1,000"):
        assert words in page
    assert "could not be computed" not in page
    assert {"identification", "responses_u", "smoothed_shocks", "fit"} < {
        f.stem for f in tmp_path.glob("*.png")
    }
    assert list(pd.read_csv(tmp_path / "posterior.csv"))[:3] == ["parameter", "mode", "mean"]
    table = pd.read_csv(tmp_path / "predictive.csv", index_col=[0, 1]).loc["y", "mean"]
    assert table["data"] == pytest.approx(DATA["y"].sum() / PERIODS)
    assert (
        table["prior 5%"]
        < table["posterior 5%"]
        < table["data"]
        < table["posterior 95%"]
        < table["prior 95%"]
    )
    results = json.loads((tmp_path / "results.json").read_text())["results"]
    assert results["log_marginal_likelihood.smc"]["obtained"] == -1714.0612


def test_a_run_with_a_trend_and_correlated_errors_reopens_and_is_checked_with_them(tmp_path):
    model = dsge.Model(
        lambda x, e, p: [x.y - e.u, x.r - e.v], ["y", "r"], {"u": 0.1, "v": 0.1}, {"g": 0.5}, steady_state=0
    )
    data = pd.DataFrame(0.2 * np.random.default_rng(0).normal(size=(40, 2)), columns=["y", "r"])
    data["y"] += 0.5 * np.arange(1, 41)
    settings = {"measurement_error": {"y": 0.2, "r": 0.2}, "error_correlations": {("r", "y"): 0.5}}
    settings |= {"trends": {"y": "g"}, "first_observation": 10, "priors": {"g": dsge.Prior("normal", 0, 1)}}
    first = dsge.estimate(model, data, draws=50, warmup=50, out=tmp_path, **settings)
    reopened = dsge.load_posterior(tmp_path, model)
    pd.testing.assert_frame_equal(checks.one_step_forecasts(reopened), checks.one_step_forecasts(first))
    moments = checks.predictions(reopened, reopened.thinned(50), 1).moments.mean(axis=0)
    np.testing.assert_allclose(moments[:2, 0], [data["y"][10:].mean(), data["y"][10:].std(ddof=0)], rtol=0.01)
