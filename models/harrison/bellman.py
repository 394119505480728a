"""A check on the Markov-perfect equilibrium that shares no solver and no optimality condition with it.

It iterates on the policymaker's value, trying every QE share on a fine mesh, with cubic splines between
the nodes for `q`.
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
    u, over_u = shock_axis(p["rho_u"], p["sigma_u"], nodes[0])
    r_star, over_r = shock_axis(p["rho_r"], p["sigma_r"], nodes[1])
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
