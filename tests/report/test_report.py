import dataclasses
import json
import warnings

import pandas as pd
import pytest

import jaxdsge as dsge


def test_a_report_is_self_contained_escaped_and_strict(tmp_path):
    text = "<script>alert(1)</script>"
    report = dsge.Report(text, {text: text})
    report.heading(text)
    report.note(text)
    report.result("a.peak", 0.127, 0.13, text)
    report.result("a.failed", float("nan"))
    report.table("../shares", pd.DataFrame({text: [1.0]}, [text]), text)
    report.table("Shares", {"x": [1]})
    report.figure("lines", dsge.plot_lines({"y": {"": [1, 2]}}), f'">{text}')
    page = report.write(tmp_path).read_text()
    assert "<script" not in page and "http" not in page.replace("http-equiv", "")
    assert "data:image/png;base64," in page
    files = {path.name for path in tmp_path.glob("[!.]*")}
    assert files == {"report.html", "results.json", "shares.csv", "Shares-2.csv", "lines.png", "lines.pdf"}
    assert json.loads((tmp_path / "results.json").read_text()) == {
        "format": 1,
        "settings": {text: text},
        "results": {
            "a.peak": {"obtained": 0.127, "published": 0.13, "unit": text},
            "a.failed": {"obtained": None, "published": None, "unit": ""},
        },
    }


def shared(settings):
    return [settings.parameters.get("rho", 0.9)]


def first(settings, report):
    settings.once(shared).append(settings.options["peg"])


def second(settings, report):
    report.result("second.seen", settings.once(shared))


def slow(settings, report):
    warnings.warn("3 draws failed.", dsge.DSGEWarning, stacklevel=1)


PAPER = dsge.Replication(
    "A paper",
    {"first": first, "second": second, "slow": slow},
    parameters=lambda: ["rho"],
    options={"peg": 4, "floor": False},
    on_request=["slow"],
)


def test_sections_share_work_and_get_the_settings():
    report = dsge.replicate(PAPER, overrides={"rho": 0.5, "peg": 5.0, "floor": "on"})
    assert report.results["second.seen"]["obtained"] == [0.5, 5]
    assert report.settings["floor"] is True
    assert report.settings["sections"] == ["first", "second"]
    assert dsge.replicate(PAPER, only="second").results["second.seen"]["obtained"] == [0.9]


def test_warnings_reach_the_user_and_the_page():
    with pytest.warns(dsge.DSGEWarning):
        assert dsge.replicate(PAPER, only="slow").notes == ["3 draws failed."]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"only": "frist"}, "Did you mean 'first'"),
        ({"overrides": {"roh": 1}}, "Did you mean 'rho'"),
        ({"overrides": {"rho": "0,5"}}, "finite number"),
        ({"overrides": {"peg": 4.5}}, "whole number"),
        ({"overrides": {"floor": 2}}, "true or false"),
        ({"data": "data.csv"}, "does not use --data"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.replicate(PAPER, **arguments)


def test_only_a_change_to_the_experiment_is_noted():
    paper = dataclasses.replace(PAPER, neutral_options=["floor"])
    assert dsge.replicate(paper, overrides={"floor": True}).notes == []
    assert "Settings were changed" in dsge.replicate(paper, overrides={"peg": 5}).notes[0]
