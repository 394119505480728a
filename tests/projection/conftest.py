import jax.numpy as jnp
import pytest

import jaxdsge as dsge


def brock_mirman(x, e, p):
    ahead, before = x(+1), x(-1)
    return {
        "euler": 1 - p.beta * x.c / ahead.c * p.alpha * jnp.exp(ahead.a) * x.k ** (p.alpha - 1),
        "resources": (x.c + x.k) / (jnp.exp(x.a) * before.k**p.alpha) - 1,
        "technology": x.a - p.rho * before.a - e.a,
    }


def closed_form(p):
    k = (p.alpha * p.beta) ** (1 / (1 - p.alpha))
    return {"k": k, "c": k**p.alpha - k, "a": 0.0}


@pytest.fixture(scope="session")
def growth():
    """Log utility and full depreciation, so that k = alpha beta exp(a) k(-1)^alpha."""
    parameters = {"alpha": 0.36, "beta": 0.96, "rho": 0.8, "sigma": 0.02}
    return dsge.Model(
        brock_mirman,
        ["c", "k", "a"],
        {"a": "sigma"},
        parameters,
        steady_state=closed_form,
        positive=["c", "k"],
    )


@pytest.fixture(scope="session")
def smooth(growth):
    return dsge.solve_global(growth, grid=dsge.SmolyakGrid(4), tolerance=1e-10)
