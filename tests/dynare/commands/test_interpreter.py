"""Nothing is ignored unless it is harmless; the files that a run writes; limits and mutated input."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import jaxdsge as dsge
from jaxdsge.cli import main
from jaxdsge.dynare.commands.table import manual
from jaxdsge.report.mathml import typeset

MODEL = r"""var y ${\hat y}$; varexo e; parameters rho_y; rho_y = 0.5;
model; [name='law of <motion>'] y = rho_y*y(-1)/(1 + 0)^2 + e; end;
shocks; var e = 1; end;
"""
SOLVE = "stoch_simul(order=1, irf=2, nomoments);"
ROUNDS = 100


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("dynare_sensitivity;", "dynare_sensitivity is not supported"),
        ("stoch_simul(partial_information);", "the option partial_information of stoch_simul"),
        ("stoch_simul(order=4);", "order must be a whole number from 1 to the limit of 3, not 4"),
        ("shocks(sudden); end;", "the option sudden of shocks"),
        ("options_.risky_steadystate = 1;", "the option risky_steadystate is not supported"),
        ("M_.maximum_lag = 2;", "the field maximum_lag cannot be set"),
        ("calibrate_everything;", "calibrate_everything is not defined"),
        ("if rand > 0.5\n check;\nend", "it is not known whether check runs"),
        ("check(qz_criterium=0.4);", "qz_criterium=0.4 is not supported"),
    ],
)
def test_what_could_matter_stops_the_run_unless_it_is_to_keep_going(write, statement, cause):
    file = write(f"{MODEL}{statement}\noptions_.qz_criterium = [];\n{SOLVE}")
    with pytest.raises(dsge.DSGEError, match=f"line 4: .*{cause}"):
        dsge.run_mod(file)
    with pytest.warns(dsge.DSGEWarning, match="left out"):
        results = dsge.run_mod(file, keep_going=True)
    assert cause in results.not_run[0] and np.allclose(results.oo_.irfs.y_e, [1, 0.5])


def test_harmless_statements_pass_in_silence(run):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        oo = run(f"""{MODEL}close all\noptions_.TeX = 1; options_.simul.maxit = 5; options_.dsge_var = 0;
            model_diagnostics; steady(solve_algo=2, maxit=9); {SOLVE}\nfigure; plot(y_e, 'r'); rplot y;""")
    assert np.allclose(oo.irfs.y_e, [1, 0.5])


@pytest.mark.parametrize("code", ["my_plots(oo_);", "error('no screen');", "while 1\n x = ones(300);\nend"])
def test_trailing_matlab_never_costs_the_results(run, code):
    with pytest.warns(dsge.DSGEWarning, match="No command follows"):
        assert np.allclose(run(f"{MODEL}{SOLVE}\n{code}").irfs.y_e, [1, 0.5])


def test_data_that_the_file_saves_win_over_an_older_file(run):
    oo = run(
        f"{MODEL}stoch_simul(order=1, irf=0, periods=5, nomoments);\ndatatomfile('d', {{'y'}});\n"
        "varobs y; calib_smoother(datafile=d);",
        d_m="y = [1 2 3];",
    )
    assert np.allclose(oo.SmoothedVariables.y.T, oo.endo_simul)


@pytest.mark.parametrize(
    "statement", [f"for i = 1:5000\n {SOLVE}\nend", "stoch_simul(irf=1e9);", "simul(periods=1e9);"]
)
def test_sizes_past_a_limit_are_refused(run, statement):
    with pytest.raises(dsge.DSGEError, match="limit"):
        run(MODEL + statement)


def test_the_command_writes_only_to_its_folder(write, tmp_path, capsys):
    file = write(f"""{MODEL}steady; check; stoch_simul(order=1, irf=@{{N}});\nfprintf('%d%%\\n', 7)
        write_latex_dynamic_model; write_latex_parameter_table; write_latex_definitions; collect_latex_files;
        save_params_and_steady_state('../values.txt');""")
    assert main(["run", str(file), "-D", "N=3", "--out", str(tmp_path / "out")]) == 0
    printed, out = capsys.readouterr().out, tmp_path / "out"
    assert "Policy and transition functions" in printed and "Blanchard–Kahn" in printed and "7%\n" in printed
    assert {path.name for path in tmp_path.iterdir()} == {"m.mod", "out"}
    saved = scipy.io.loadmat(out / "m_results.mat")
    assert saved["oo_"]["irfs"][0, 0]["y_e"][0, 0].tolist() == [[1, 0.5, 0.25]]
    assert saved["oo_"]["autocorr"][0, 0].shape == (1, 5) and saved["M_"]["endo_names"][0, 0].shape == (1, 1)
    assert (out / "values.txt").read_text().startswith("rho_y 0.5\n")
    page = (out / "report.html").read_text()
    assert "<mfrac>" in page and "law of &lt;motion&gt;" in page
    assert r"\begin{dmath}" in (out / "m_TeX_binder.tex").read_text()


def test_a_figure_of_responses_names_its_shock(write, tmp_path, monkeypatch):
    titles = []
    monkeypatch.setattr(
        dsge.Report, "figure", lambda _, name, figure, caption: titles.append(figure.get_suptitle())
    )
    assert main(["run", str(write(f"{MODEL}stoch_simul(order=1);")), "--out", str(tmp_path / "out")]) == 0
    assert titles == ["Impulse responses to e"]


def test_latex(write):
    fraction = r"\frac{{{\hat y}}_{t-1}}{{\left(1 + 0\right)}^{2}}"
    assert (
        rf"{{{{\hat y}}}}_{{t}} = \rho_{{y}} \, {fraction} + {{e}}_{{t}}"
        in dsge.read_mod(write(MODEL)).to_latex()
    )


@pytest.mark.parametrize(
    "name", [r"\text{<script>x</script>}", r"\href{javascript:x}{y}", r"\frac{<img src=x>"]
)
def test_a_tex_name_stays_mathematics(name):
    assert not re.search("<script|<img|href=", typeset(name))


def test_the_manual_lists_what_the_code_does():
    assert manual() in (Path(__file__).parents[3] / "docs" / "dynare.md").read_text(encoding="utf-8")


STATEMENTS = """homotopy_setup; rho_y, 0.4, 0.6; end; steady(homotopy_mode=1, homotopy_steps=2); resid; check;
options_.ar = 2; M_.Sigma_e(1, 1) = 2;
stoch_simul(order=1, irf=2, irf_shocks=(e), conditional_variance_decomposition=[1:2]) y;
saved = oo_; oo_.steady_state(1) = 0; oo_ = saved;
histval; y(0) = 1; end; forecast(periods=2, conf_sig=0.5) y;
conditional_forecast_paths; var y; periods 1:2; values 1; end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e), periods=3);
mshocks(overwrite); var e; periods 1; values 2; end; perfect_foresight_setup(periods=3);
oo_.exo_simul(2, 1) = 1;
perfect_foresight_solver(linear_approximation);
optim_weights; y, y 1; end; osr_params rho_y; osr_params_bounds; rho_y, 0, 1; end;
varobs y; observation_trends; y(rho_y); end; shock_groups(name=g); 'all' = e; end;
write_latex_static_model; write_latex_prior_table; set_dynare_seed(1);
estimated_params; rho_y, beta_pdf, 0.5, 0.1; end;
estimation(datafile=d, mode_compute=0, mh_replic=0, first_obs=2, nobs=3, filter_step_ahead=[1 2]);
shock_decomposition(use_shock_groups=g); smoother2histval(period=1);"""


def test_every_mutation_ends_in_a_result_or_a_clear_error(write):
    lines, generator = STATEMENTS.splitlines(), random.Random(0)
    tokens = [*re.findall(r"\w+|\S", STATEMENTS), "-1", "0", "1e999", "NaN", "[]", "''", "{}", "0.5"]
    assert dsge.run_mod(write(MODEL + STATEMENTS, d_m="y = [1 2 3 4];")).oo_.shock_decomposition.shape == (
        1,
        3,
        3,
    )
    outcomes = []
    for _ in range(ROUNDS):
        start = generator.randrange(len(lines))
        parts = re.findall(r"\w+|\s+|\S", "\n".join(lines[start : start + generator.randint(1, 3)]))
        for _ in range(generator.randint(1, 2)):
            parts[generator.randrange(len(parts))] = generator.choice([*tokens, *[""] * 40])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                outcomes.append(bool(dsge.run_mod(write(MODEL + "".join(parts)), keep_going=True).to_bytes()))
            except dsge.DSGEError:
                outcomes.append(False)
    assert 0 < sum(outcomes) < len(outcomes)
