import json

import numpy as np
import pytest

import jaxdsge as dsge


@pytest.fixture
def saved(smooth, tmp_path):
    smooth.save(tmp_path / "growth.npz")
    return tmp_path / "growth.npz"


def test_a_saved_solution_comes_back_at_its_own_parameters(smooth, growth, saved):
    loaded = dsge.load_global(saved, growth.replace(parameters={"alpha": 0.2}))
    assert loaded.parameters["alpha"] == 0.36
    assert repr(loaded) == repr(smooth)
    np.testing.assert_array_equal(loaded.policy({"k": 0.2}).values, smooth.policy({"k": 0.2}).values)


def test_other_equations_are_refused(growth, saved):
    changed = growth.replace(lambda x, e, p: {"technology": x.a - p.rho**2 * x(-1).a - e.a})
    with pytest.raises(dsge.DataError, match="equations have changed"):
        dsge.load_global(saved, changed)


def rewrite(path, header=(), **arrays):
    with np.load(path) as archive:
        stored = dict(archive)
    text = json.dumps(json.loads(stored["header"].tobytes()) | dict(header))
    np.savez(path, **stored | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: rewrite(path, {"format": 2}), "Upgrade jaxdsge"),
        (lambda path: rewrite(path, {"states": ["z"]}), "not the model's"),
        (lambda path: rewrite(path, {"basis": None}), "damaged"),
        (lambda path: rewrite(path, values=np.array([{}], object)), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "damaged"),
        (lambda path: path.write_text(""), "damaged"),
        (lambda path: path.unlink(), "Cannot read"),
    ],
)
def test_bad_files_are_named(growth, saved, damage, message):
    damage(saved)
    with pytest.raises(dsge.DataError, match=message):
        dsge.load_global(saved, growth)


def test_a_failure_has_no_numbers_and_is_not_saved(growth, tmp_path):
    failed = dsge.solve_global(growth, grid=dsge.SmolyakGrid(4), max_iterations=2, throw=False)
    assert failed.status == dsge.Status.NOT_CONVERGED
    assert np.isnan(failed.policy().values).all()
    with pytest.raises(dsge.DSGEError, match="converged"):
        failed.save(tmp_path / "failed.npz")
    assert not list(tmp_path.iterdir())


def test_slices_show_the_policy_at_each_state(smooth):
    figure = dsge.plot_policy({"low": (smooth, {"a": -0.05}), "high": (smooth, {"a": 0.05})}, "k", ["k"])
    before, after = figure.axes[0].lines[1].get_data()
    np.testing.assert_allclose(after, 0.36 * 0.96 * np.exp(0.05) * before**0.36, rtol=1e-7)
    assert figure.axes[0].get_xlabel() == "k(-1)"
