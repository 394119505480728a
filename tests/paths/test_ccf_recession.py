import numpy as np

import jaxdsge as dsge
from jaxdsge.models.ccf.programme import lsap
from jaxdsge.models.ccf.recession import RECESSION, recession_path


def test_the_rate_follows_its_rule_down_to_zero():
    path = recession_path(RECESSION["recession"], lsap())
    assert path.binding["floor"].any()
    np.testing.assert_allclose(path["r"], np.maximum(path.shadow["floor"], 0), atol=1e-9)


def test_purchases_shorten_the_spell_and_do_more_at_the_floor():
    report = dsge.replicate("ccf", only="recession")
    results = {key.removeprefix("recession."): result["obtained"] for key, result in report.results.items()}
    assert results["quarters_at_floor_with_purchases"] < results["quarters_at_floor_without_purchases"]
    assert results["peak_gain_at_floor"] > results["peak_gain_no_floor"] > 0


def test_a_recession_without_a_path_is_reported_as_such():
    report = dsge.replicate("ccf", only="recession", overrides={"recession": 0.3})
    assert not report.results
    assert "no path" in report.notes[-1]
