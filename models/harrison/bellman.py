"""A check on the Markov-perfect equilibrium that shares no solver and no optimality condition with it.

It iterates on the policymaker's value, trying every QE share on a fine mesh, with cubic splines between
the nodes for `q`. Where the objective is nearly flat its choice keeps moving, so it stops after a fixed
number of iterations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline

from jaxdsge.models.harrison.equations import period_loss

CHOICES, ITERATIONS, TOLERANCE = 49, 100, 1e-4


def shock_axis(rho: float, sigma: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's nodes for an AR(1), and the matrix that gives expectations on them."""
    nodes = np.linspace(-4, 4, count) * sigma / np.sqrt(1 - rho**2)
    points, weights = hermegauss(5)
    reached = rho * nodes[:, None] + sigma * points
    return nodes, np.stack(
        [np.interp(reached, nodes, unit) @ weights / weights.sum() for unit in np.eye(count)], 1
    )


def _shock_axes(p: Mapping[str, float], nodes: tuple[int, ...]) -> list[tuple[np.ndarray, np.ndarray]]:
    return [shock_axis(p[f"rho_{name}"], p[f"sigma_{name}"], n) for name, n in zip("ur", nodes, strict=False)]


def _outcomes(p: Mapping[str, float], state: Mapping[str, Any], q: Any, ahead: Any) -> tuple[Any, ...]:
    """The output gap, inflation, QE and the value, if QE is `q` and the policy rate does its best."""
    x_ahead, pi_ahead, q_ahead, value_ahead = ahead
    pressure, weight = p["beta"] * pi_ahead + state["u"], p["kappa"] * p["omega_pi"]
    easing = p["gamma"] * q - p["beta"] * p["xi"] * q_ahead
    at_bound = x_ahead - p["sigma"] * (p["R_min"] - pi_ahead - easing - state["r_star"])
    wanted = weight * (p["pi_star"] - pressure) / (p["omega_x"] + p["kappa"] * weight)
    x = np.minimum(at_bound - p["sigma"] * p["xi"] * state["q"], wanted)
    pi = pressure + p["kappa"] * x
    loss = period_loss(p, x, pi - p["pi_star"], q - p["q_star"], q - state["q"])
    return x, pi, q, loss + p["beta"] * value_ahead


def _lowest(values: np.ndarray) -> np.ndarray:
    """The fractional position of the minimum along the last axis, from a parabola through three points."""
    best = values.argmin(axis=-1, keepdims=True)
    centre = best.clip(1, CHOICES - 2)
    left, middle, right = (np.take_along_axis(values, centre + side, -1) for side in (-1, 0, 1))
    bend = left - 2 * middle + right
    vertex = centre + (left - right) / (2 * np.where(bend > 0, bend, np.inf))
    return np.where(bend > 0, vertex, best).clip(0, CHOICES - 1)


def minimise_bellman(parameters: Mapping[str, Any], nodes: tuple[int, int, int]) -> tuple[dict, dict]:
    """The nodes as a state, and `x`, `pi` and `q` there."""
    p = {name: float(value) for name, value in parameters.items()}
    (u, over_u), (r_star, over_r) = _shock_axes(p, nodes)
    held, choices = (np.linspace(p["q_min"], p["q_max"], count) for count in (nodes[2], CHOICES))
    spline = CubicSpline(np.linspace(0, 1, len(held)), np.eye(len(held)))(np.linspace(0, 1, CHOICES)).T
    state = {"u": u[:, None, None], "r_star": r_star[:, None], "q": held}
    each_choice = {name: values[..., None] for name, values in state.items()}
    policy = np.zeros((4, *nodes))
    for _ in range(ITERATIONS):
        ahead = (np.einsum("vu,curq->cvrq", over_u, over_r @ policy) @ spline)[:, :, :, None, :]
        position = _lowest(_outcomes(p, each_choice, choices, ahead)[3])
        cell = position.astype(int).clip(max=CHOICES - 2)
        low, high = (np.take_along_axis(ahead, cell[None] + side, -1) for side in (0, 1))
        q = np.interp(position, range(CHOICES), choices)
        previous, policy = (
            policy,
            np.array(_outcomes(p, each_choice, q, low + (position - cell) * (high - low)))[..., 0],
        )
        if np.abs(policy - previous)[:3].max() < TOLERANCE:
            break
    return state, dict(zip(("x", "pi", "q"), policy, strict=False))


def chain_means(parameters: Mapping[str, Any], policy: Any) -> dict[str, float]:
    """Mean inflation, QE and loss of a policy at the nodes, in the Markov chain that it gives on them."""
    p = {name: float(value) for name, value in parameters.items()}
    x, pi, q = (np.asarray(policy[name]) for name in ("x", "pi", "q"))
    (_, over_u), (_, over_r) = _shock_axes(p, q.shape)
    held = np.linspace(p["q_min"], p["q_max"], q.shape[2])
    lottery = np.stack([np.interp(q, held, unit) for unit in np.eye(len(held))], axis=-1)
    mass = np.full(q.shape, 1 / q.size)
    for _ in range(2 * ITERATIONS):
        mass = np.tensordot(over_u.T, over_r.T @ (mass[..., None, :] @ lottery)[..., 0, :], 1)
    series = {"inflation": pi, "qe": q, "loss": period_loss(p, x, pi, q, q - held)}
    return {name: float(np.sum(mass * values)) for name, values in series.items()}
