"""Constraints, states that are found rather than declared, and several devices."""

import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdsge as dsge
from jaxdsge.projection.roles import find_roles

PARAMETERS = {"beta": 0.9, "rho": 0.7, "floor": -0.01}


def investment(form):
    """Investment has a floor. The three forms are one complementarity condition."""

    def equations(x, e, p):
        ahead, change = x(+1), x.k - x(-1).k
        wedge = 1 + 2 * change - p.beta * (jnp.exp(ahead.a - x.k / 2) / p.beta + ahead.k - x.k)
        technology = {"technology": x.a - p.rho * x(-1).a - e.a}
        if form == "lead inside":
            return technology | {
                "floor": dsge.minimum(wedge, change - p.floor, name="floor"),
                "wedge": x.mu - wedge,
            }
        if form == "multiplier":
            return technology | {
                "floor": dsge.minimum(x.mu, change - p.floor, name="floor"),
                "wedge": x.mu - wedge,
            }
        dsge.constraint("floor", bind=p.floor - change, relax=-x.mu)
        return technology | {"floor": dsge.if_binding("floor", change - p.floor, x.mu), "wedge": x.mu - wedge}

    return dsge.Model(equations, ["k", "mu", "a"], {"a": 0.05}, PARAMETERS, steady_state=0)


def test_every_way_to_write_a_constraint_gives_one_solution():
    forms = ("multiplier", "lead inside", "regimes")
    first, *others = (dsge.solve_global(investment(form), grid=dsge.TensorGrid(15)) for form in forms)
    for other in others:
        np.testing.assert_allclose(other.values, first.values, atol=1e-7)
    a, k = (np.linspace(*first.bounds[name].values, 15) for name in first.states)
    policy = first.policy({"a": a[:, None], "k": k})
    room = policy["k"] - k + 0.01
    assert min(room.min(), policy["mu"].min()) > -1e-9
    assert np.abs(room * policy["mu"]).max() < 1e-9
    assert min((room > 1e-3).mean(), (policy["mu"] > 1e-3).mean()) > 0.2


def awkward(x, e, p):
    return {
        "price": x.y - 0.5 * x(+2).y - jnp.log(x(+1).z) - e.noise - e(-1).noise,
        "process": jnp.log(x.z) - 0.6 * jnp.log(x(-1).z) - e.z,
    }


def test_long_leads_lagged_shocks_correlation_and_a_process_in_logs():
    options = {"steady_state": {"y": 0.0, "z": 1.0}, "correlations": {("z", "noise"): 0.5}}
    model = dsge.Model(awkward, ["y", "z"], {"z": 0.01, "noise": 0.02}, **options)
    solution = dsge.solve_global(model, grid=dsge.SmolyakGrid(2))
    shocks = {"z": [0.01, 0.0, -0.02], "noise": [0.0, 0.03, 0.01]}
    path = solution.simulate(5, shocks=shocks)
    noise = np.convolve(shocks["noise"], [1, 1, 0])
    np.testing.assert_allclose(path["y"], 0.6 / (1 - 0.5 * 0.36) * np.log(path["z"]) + noise, atol=1e-7)


def test_terms_that_the_default_parameters_switch_off_are_still_seen():
    def equations(x, e, p):
        return {
            "price": x.y - 0.5 * jnp.where(p.curved > 0, jnp.abs(x(+1).y), x(+1).y) - x.a - x.b,
            "a": x.a - 0.5 * x(-1).a - p.feedback * x(-1).y - e.a,
            "b": x.b - p.feedback * x(-1).b - e.b,
        }

    parameters = {"curved": 0.0, "feedback": 0.0}
    roles = find_roles(
        dsge.Model(equations, ["y", "a", "b"], {"a": 1.0, "b": 1.0}, parameters, steady_state=0)
    )
    assert roles.states == ("b", "e.a", "y(-1)", "a(-1)")
    assert not roles.affine


SHARDED = """
import jax, numpy as np, jaxdsge as dsge

dsge.speed_up_compilation()

def equations(x, e, p):
    rate = dsge.maximum(1.5 * x.y + 0.5 * x(-1).i, -0.5)
    return {"y": x.y - 0.7 * x(+1).y + x.i - x.a, "i": x.i - rate, "a": x.a - 0.5 * x(-1).a - e.a}

model = dsge.Model(equations, ["y", "i", "a"], {"a": 0.3}, steady_state=0)
options = {"grid": dsge.TensorGrid(101), "tolerance": 1e-12}
spread = dsge.solve_global(model, **options)
alone = dsge.solve_global(model, devices=jax.local_devices()[:1], **options)
assert spread.ok and (spread.values[1] == -0.5).any()
np.testing.assert_allclose(spread.values, alone.values, atol=1e-10, rtol=0)

from jaxdsge.projection.blocks import mesh_of
from jaxdsge.projection.iteration import iterate
inputs = jax.device_get((alone.economy, alone.values))
text = iterate.lower(*inputs, 1e-8, 1, 1.0, mesh_of(jax.devices())).as_text()
assert "num_partitions = 4" in text
"""


def test_two_hosts_of_two_devices_give_the_result_of_one_device(tmp_path):
    (tmp_path / "script.py").write_text(SHARDED)
    launcher = Path(__file__).parents[2] / "gpu" / "launch.py"
    command = [sys.executable, launcher, "--processes", "2", tmp_path / "script.py"]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path / "cache")
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("cache/*")), "a second run could hang on what is cached"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": dsge.TensorGrid(10**6)}, "1,000,000,000,000 nodes .* GB"),
        ({"grid": dsge.TensorGrid({"kk": 5})}, "Unknown state 'kk'"),
        ({"grid": dsge.TensorGrid(1)}, "at least 2"),
        ({"grid": dsge.TensorGrid(5.5)}, "whole number"),
        ({"grid": dsge.SmolyakGrid(10**9)}, "highest Smolyak level"),
        ({"grid": dsge.SmolyakGrid(4, bounds={"k": 3.0})}, "must be a pair"),
        ({"grid": dsge.SmolyakGrid(4, bounds={"k": (np.nan, 1)})}, "not finite"),
        ({"grid": dsge.SmolyakGrid(4, bounds={"k": (0.3, 0.1)})}, "above its upper bound"),
        ({"grid": dsge.SmolyakGrid(4, bounds={"k": (-0.1, 0.3)})}, "no finite number"),
        ({"grid": dsge.SmolyakGrid(4), "parameters": {"sigma": 0.0}}, r"'k\(-1\)' does not move"),
        ({"grid": dsge.SmolyakGrid(4), "parameters": {"rho": 1.0}}, "unit root"),
        ({"grid": dsge.SmolyakGrid(4), "max_iterations": 2}, "did not converge"),
        ({"grid": 21}, "must be a dsge.TensorGrid"),
        ({"tolerance": 0}, "above 0"),
        ({"damping": 1.5}, "at most 1"),
        ({"start": "linear"}, "`start` must be"),
    ],
)
def test_bad_input_is_named(growth, options, message):
    with pytest.raises(dsge.DSGEError, match=message):
        dsge.solve_global(growth, **options)
