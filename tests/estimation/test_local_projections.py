import numpy as np
import pandas as pd
import pytest

import jaxdsge as dsge

INSTRUMENT, CONFOUNDER, CONTROL, NOISE = np.random.default_rng(0).normal(size=(4, 2000))
REGRESSOR = INSTRUMENT + CONFOUNDER + CONTROL
OUTCOME = np.convolve(REGRESSOR, [2.0, 1.0])[:-1] + 3 * CONFOUNDER + CONTROL + NOISE


def test_least_squares_agree_with_statsmodels():
    api = pytest.importorskip("statsmodels.api")
    row = dsge.local_projections(OUTCOME, REGRESSOR, 3, controls=CONTROL).loc[3]
    design = api.add_constant(np.column_stack([REGRESSOR, CONTROL]))[:-3]
    fit = api.OLS(OUTCOME[3:], design).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    expected = [fit.params[1], fit.bse[1], *fit.conf_int()[1], 1997]
    np.testing.assert_allclose(row[["estimate", "std_error", "lower", "upper", "observations"]], expected)


def test_instruments_remove_the_bias_and_have_the_sandwich_error():
    table = dsge.local_projections(OUTCOME, REGRESSOR, 2, instruments=INSTRUMENT, controls=CONTROL, lags=0)
    assert np.all(np.abs(table["estimate"] - [2, 1, 0]) < 3 * table["std_error"])
    assert dsge.local_projections(OUTCOME, REGRESSOR, 0, controls=CONTROL).loc[0, "lower"] > 3
    x, z = (np.column_stack([first, CONTROL, np.ones(2000)]) for first in (REGRESSOR, INSTRUMENT))
    bread = np.linalg.inv(z.T @ x)
    scores = z * (OUTCOME - x @ bread @ z.T @ OUTCOME)[:, None]
    assert table.loc[0, "std_error"] == pytest.approx(np.sqrt((bread @ scores.T @ scores @ bread.T)[0, 0]))
    assert table.loc[0, "first_stage_f"] == pytest.approx(2000, rel=0.2)


def test_missing_periods_are_left_out():
    gappy = np.where(np.arange(2000) < 500, np.nan, REGRESSOR)
    shorter = dsge.local_projections(OUTCOME[500:], REGRESSOR[500:], 2)
    pd.testing.assert_frame_equal(dsge.local_projections(OUTCOME, gappy, 2), shorter)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((OUTCOME, REGRESSOR[1:], 2), {}, "each period"),
        ((OUTCOME[:10], REGRESSOR[:10], 10**9), {}, "Lower `horizons`"),
        ((OUTCOME, REGRESSOR, 2), {"controls": REGRESSOR}, "combination of the controls"),
        ((pd.Series(OUTCOME), pd.Series(REGRESSOR, range(1, 2001)), 2), {}, "different dates"),
        ((OUTCOME, REGRESSOR, 2), {"level": 100}, "percentage"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(dsge.DataError, match=message):
        dsge.local_projections(*arguments, **options)
