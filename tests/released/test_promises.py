"""Programs and files of release 6d41380 keep working. That release wrote `surface.json` and `files/`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from released.stored import DATA, MODEL, SAMPLER, SOLVE, price
from released.surface import surface

import jaxdsge as dsge
from jaxdsge.cli import main

HERE = Path(__file__).parent
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def still_accepts(old, new):
    positional = [[entry[0] for entry in side if entry[1] in POSITIONAL] for side in (old, new)]
    before, now = ({name: (kind, default) for name, kind, default in side} for side in (old, new))
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(
            name in now and default in ("required", now[name][1]) for name, (_, default) in before.items()
        )
        and all(
            name in before
            for name, (kind, default) in now.items()
            if default == "required" and "VAR" not in kind
        )
    )


def test_every_name_argument_default_and_flag_is_still_there():
    released, now = json.loads((HERE / "surface.json").read_text()), surface()
    assert [name for name in released if name not in now] == []
    del released["Status"]  # an enum's own signature is Python's, and differs between its versions
    assert [name for name, old in released.items() if old and not still_accepts(old, now[name])] == []


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(HERE / "files", tmp_path / "files")


def stored_draws(path):
    with xarray.open_dataset(path, group="posterior", engine="h5netcdf") as posterior:
        return posterior["rho"].to_numpy()


def test_a_posterior_opens(files):
    path = files / "estimate/posterior.nc"
    np.testing.assert_array_equal(dsge.read_draws(path)["rho"], stored_draws(path).ravel())
    for model in (None, MODEL):
        posterior = dsge.load_posterior(path, model)
        np.testing.assert_array_equal(posterior.samples["rho"], stored_draws(path))
        assert posterior.summary().loc["rho", "mean"] == pytest.approx(stored_draws(path).mean())
        assert "diagnostics.converged" in dsge.posterior_report(posterior).results


@pytest.mark.filterwarnings("ignore::jaxdsge.DSGEWarning")
def test_a_checkpoint_resumes_after_its_draws(files):
    before = stored_draws(files / "estimate/posterior.nc")
    longer = dsge.estimate(MODEL, DATA, draws=15, out=files / "estimate", **SAMPLER).samples["rho"]
    assert longer.shape == (2, 15)
    np.testing.assert_allclose(longer[:, :10], before, rtol=1e-12)


def test_a_global_solution_opens(files):
    horizons = np.arange(400)
    exact = np.sum(0.9**horizons * np.exp(0.01 * (1 - 0.25**horizons) / 0.75 / 2))
    assert dsge.load_global(files / "global.npz", MODEL).policy()["q"] == pytest.approx(exact, rel=2e-3)


def test_a_batch_resumes_from_its_chunks(files):
    kept, lost = sorted((files / "batch").glob("chunk-*"))
    lost.unlink()
    written, rho = kept.stat().st_mtime_ns, np.linspace(0, 0.9, 4)
    found = dsge.batch(price, rho, chunk_size=2, checkpoint=files / "batch")
    np.testing.assert_allclose(found[:, 0], 0.1 / (1 - 0.9 * rho))
    assert kept.stat().st_mtime_ns == written


def test_a_results_folder_knows_its_run_and_holds_todays_numbers(files):
    folder = files / "results"
    before = json.loads((folder / "results.json").read_text())["results"]
    assert main([*SOLVE, str(folder), "--set", "phi_pi=2"]) == 2
    assert main([*SOLVE, str(folder)]) == 0
    now = json.loads((folder / "results.json").read_text())["results"]
    assert {key: now[key]["obtained"] for key in before} == pytest.approx(
        {k: v["obtained"] for k, v in before.items()}
    )
