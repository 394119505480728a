import json
import subprocess
import sys

import pytest

import jaxdsge as dsge
from jaxdsge.cli import main
from jaxdsge.cli.terminal import print_report

MODEL = """
import warnings
import jaxdsge as dsge

print("chatter")
warnings.warn("Look again.", dsge.DSGEWarning)

def build(size=2):
    return dsge.Model(
        lambda x, e, p: {"law": x.y - p.rho * x(-1).y - e.u, "walk": x.w - x(-1).w - e.v},
        variables={"y": (size,), "w": ()},
        shocks={"u": 0.6, "v": 1.0},
        parameters={"rho": 0.5},
        steady_state=0,
        notes=["<b>A note.</b>"],
    )
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxdsge.cli.speed_up_compilation", lambda: None)
    (tmp_path / "ar.py").write_text(MODEL)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_json_is_alone_on_stdout_and_strict(command, tmp_path):
    status, out, err = command("solve ar.py --json --set rho=0.8 --periods 3")
    solution = json.loads(out, parse_constant=pytest.fail)
    assert status == 0 and "Warning: Look again." in err and not (tmp_path / "out").exists()
    assert solution["steady_state"] == {"y[0]": 0, "y[1]": 0, "w": 0}
    assert solution["moments"]["std"] == {"y[0]": pytest.approx(1), "y[1]": pytest.approx(1), "w": None}
    assert solution["irfs"]["u"]["y[1]"] == pytest.approx([0.6, 0.48, 0.384])
    assert solution["decision_rules"]["y[0]"]["y(-1)[0]"] == pytest.approx(0.8)


def test_a_large_model_gets_a_short_screen_and_full_files(command, tmp_path):
    status, out, _ = command("solve ar.py --option size=60 --shocks v")
    assert status == 0 and "unique and stable" in out and "<b>A note.</b>" in out and "21 more rows" in out
    assert max(map(len, out.splitlines())) <= 110
    folder = tmp_path / "out/solve-ar"
    assert len((folder / "moments.csv").read_text().splitlines()) == 62
    assert (folder / "responses_v.png").exists() and "<b>" not in (folder / "report.html").read_text()


def test_another_run_is_not_overwritten_unasked(command, tmp_path):
    line = "solve new-keynesian --variables y --shocks monetary --out here"
    assert command(line)[0] == command(line)[0] == 0
    before = (tmp_path / "here/results.json").read_text()
    status, _, err = command(f"{line} --set phi_pi=2")
    assert status == 2 and "--overwrite" in err and (tmp_path / "here/results.json").read_text() == before
    assert command(f"{line} --set phi_pi=2 --overwrite")[0] == 0
    assert json.loads((tmp_path / "here/results.json").read_text())["settings"]["set"] == {"phi_pi": 2}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve rcb", "Did you mean 'rbc'"),
        ("solve absent.py", "absent.py"),
        ("solve new-keynesian --set phi_pi=0.5", "indeterminate"),
        ("solve new-keynesian --set phipi=2", "Did you mean 'phi_pi'"),
        ("solve new-keynesian --variables pie", "Did you mean 'pi'"),
        ("solve rbc --set rho", "NAME=VALUE"),
        ("solve rbc --set rho=nan", "finite number"),
        ("solve rbc --set rho=0.5 --set rho=0.6", "two values"),
        ("solve rbc -D a=1", ".mod file"),
        ("solve rbc --out ar.py", "is a file"),
        ("solve rbc --period 3", "--periods"),
        ("replicate cff", "Did you mean 'ccf'"),
        ("replicate ccf --only lasp", "Did you mean 'lsap'"),
        ("replicate ccf --set omega=0.5", "Did you mean 'omega_u'"),
        ("replicate ccf --set peg=-1", "quarters"),
        ("replicate ccf --draws absent.csv", "does not exist"),
    ],
)
def test_a_users_error_is_one_message_and_leaves_nothing(command, tmp_path, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "") and message in err and "Traceback" not in err
    assert not (tmp_path / "out").exists()


def test_a_papers_sections_and_options_are_listed(command):
    status, out, _ = command("replicate ccf --list")
    assert status == 0 and "lsap" in out and "floor=False" in out


def test_help_imports_nothing_heavy():
    code = "import sys, jaxdsge.cli as c; c.main(['solve', '--help']); print(*sys.modules)"
    words = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "--json" in words and not words & {"jax", "pandas", "matplotlib", "numpyro"}


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is found through XDG_CACHE_HOME")
def test_compiled_code_is_kept_in_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAXDSGE_ALWAYS_COMPILE", "1")
    subprocess.run([sys.executable, "-m", "jaxdsge", "solve", "new-keynesian", "--json"], check=True)
    assert any((tmp_path / "jaxdsge/compiled").iterdir())


def test_a_long_list_does_not_widen_the_printed_results(capsys):
    report = dsge.Report("Modes")
    report.result("masses", [1 / 32] * 32)
    report.result("converged", True)
    print_report(report, "report.html")
    printed = capsys.readouterr().out
    assert "0.03125, ..." in printed and "True" in printed
    assert max(map(len, printed.splitlines())) < 60
