import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdsge as dsge
from jaxdsge.models.ccf.calibration import SHOCK_SCALES

CCF = dsge.load("ccf")
PROCESSES = {"z": "z", "phi": "phi", "mu": "mu", "b": "b", "g": "g", "x_zeta": "zeta"}
IN_LOGS = ["mc", "rk", "w", "K", "L", "Y", "u", "Kbar", "I", "q", "B", "BL", "V", "Pi", "R", "RL", "RLEH"]
IN_LOGS += [f"{name}_{j}" for name in ("Xpn", "Xpd", "Xwn", "Xwd", "Xi", "C") for j in "ur"]


def log_linear(x, e, p):
    """Appendix D, with the estimated forms of D.21 and D.23."""
    n, l, m, D = x(+1), x(-1), p.debt_ratio_ss, p.D
    q_u = p.omega_u * p.Xi_ratio / (p.omega_u * p.Xi_ratio + p.omega_r)
    beta = q_u * p.beta_u + (1 - q_u) * p.beta_r
    chi_p = q_u / (q_u + (1 - q_u) * (1 - p.beta_u * p.zeta_p) / (1 - p.beta_r * p.zeta_p))
    th_f, s_u, d_k = 1 + 1 / p.lambda_f, q_u * p.beta_u / beta, (1 - p.delta) * jnp.exp(-p.gamma)
    deflator = n.z + n.Pi
    households = []
    for j in "ur":
        b, Xi, C = p[f"beta_{j}"], x[f"Xi_{j}"], f"C_{j}"
        bp, bw = b * p.zeta_p, b * p.zeta_w
        habit = (1 + b * p.h**2) * x[C] - b * p.h * n[C] - p.h * l[C]
        effort = x.b + x.phi + (1 + p.nu) * (x.L + p.th_w * x.w)
        households += [
            x[f"Xpn_{j}"] - (1 - bp) * (Xi + x.Y + e.lam + x.mc) - bp * (th_f * n.Pi + n[f"Xpn_{j}"]),
            x[f"Xpd_{j}"] - (1 - bp) * (Xi + x.Y) - bp * ((th_f - 1) * n.Pi + n[f"Xpd_{j}"]),
            (1 - b * p.h) * Xi - x.b + b * p.h * n.b + p[f"sigma_{j}"] / (1 - p.h) * habit,
            x[f"Xwn_{j}"] - (1 - bw) * effort - bw * (p.th_w * (1 + p.nu) * deflator + n[f"Xwn_{j}"]),
            x[f"Xwd_{j}"]
            - (1 - bw) * (Xi + x.L + p.th_w * x.w)
            - bw * ((p.th_w - 1) * deflator + n[f"Xwd_{j}"]),
        ]
    prices = chi_p * (x.Xpn_u - x.Xpd_u) + (1 - chi_p) * (x.Xpn_r - x.Xpd_r)
    wages = p.chi_wu * (x.Xwn_u - x.Xwd_u) + (1 - p.chi_wu) * (x.Xwn_r - x.Xwd_r)
    discount = s_u * n.Xi_u + (1 - s_u) * n.Xi_r - q_u * x.Xi_u - (1 - q_u) * x.Xi_r - n.z
    due = (l.B + l.R - x.z - x.Pi) / p.beta_u + m * (l.BL - (D - 1) * x.RL - x.z - x.Pi) / p.beta_r
    growth = x.Y - x(-4).Y + sum(x(-lag).z for lag in range(4))
    consumption = p.omega_u * p.C_u_ss * x.C_u + p.omega_r * p.C_r_ss * x.C_r
    return [
        *households,
        *(x[name] - p[f"rho_{shock}"] * l[name] - e[shock] for name, shock in PROCESSES.items()),
        x.mc - p.alpha * x.rk - (1 - p.alpha) * x.w,
        x.K - x.w + x.rk - x.L,
        x.Y - p.alpha * x.K - (1 - p.alpha) * x.L,
        p.zeta_p * x.Pi - (1 - p.zeta_p) * prices,
        x.K - x.u - l.Kbar + x.z,
        x.Kbar - d_k * (l.Kbar - x.z) - (1 - d_k) * (x.mu + x.I),
        p.rk_ss * x.rk - p.a2 * x.u,
        x.q - beta * jnp.exp(-p.gamma) * (p.rk_ss * n.rk + (1 - p.delta) * n.q) - discount,
        x.q + x.mu - jnp.exp(2 * p.gamma) * p.S2 * (x.I - l.I + x.z - beta * (n.I - x.I + n.z)),
        x.Xi_u - x.R - n.Xi_u + deflator,
        x.Xi_u + x.zeta - D * x.RL + (D - 1) * n.RL - n.Xi_u + deflator,
        x.Xi_r - D * x.RL + (D - 1) * n.RL - n.Xi_r + deflator,
        x.Xi_u - D * x.RLEH + (D - 1) * n.RLEH - n.Xi_u + deflator,
        x.w - p.zeta_w * (l.w - x.Pi - x.z) - (1 - p.zeta_w) / (1 + p.th_w * p.nu) * wages,
        x.B + m * x.V - due - (p.G_ss * x.g - x.T) / p.B_ss,
        x.V - p.rho_BL * l.V - e.BL,
        (x.T - p.G_ss * x.g) / (p.T_ss - p.G_ss) - p.phi_T * l.V - e.T,
        x.R - p.rho_r * l.R - (1 - p.rho_r) * (p.phi_pi * x.Pi + p.phi_y * growth) - e.m,
        x.zeta - p.zeta_prime_100 / 200 * (x.V - x.B) - x.x_zeta,
        x.Y - consumption - p.I_ss * x.I - p.G_ss * x.g - p.rk_ss * p.K_ss * x.u,
        x.V - x.BL + D * x.RL,
    ]


@pytest.fixture(scope="module")
def reproduced(reference_dir):
    return json.loads((reference_dir / "reference/chen-curdia-ferrero.json").read_text())["reproduced"]


def test_autodiff_gives_the_log_linear_model():
    nonlinear = dsge.solve(CCF, {"omega_u": 0.85, "Xi_ratio": 1.4, "C_ratio": 0.7})
    steady = nonlinear.steady_state
    units = {name: steady[name] for name in IN_LOGS} | dict.fromkeys([*PROCESSES, "T"], 1.0)
    units["zeta"] = 1 + steady["zeta"]
    parameters = nonlinear.parameters | {"B_ss": steady["B"], "T_ss": steady["T"]}
    shocks = {name: f"sigma_e_{name}" for name in SHOCK_SCALES}
    linear = dsge.solve(dsge.Model(log_linear, list(units), shocks, parameters, steady_state=0))
    for shock in shocks:
        ours, expected = nonlinear.irf(shock).to_pandas(), linear.irf(shock).to_pandas()
        np.testing.assert_allclose(ours[list(units)] / np.array(list(units.values())), expected, atol=1e-9)


def test_responses_match_the_reference(reproduced):
    solution = dsge.solve(CCF)
    for shock, expected in reproduced["irf_at_median"].items():
        response = solution.irf(shock.removeprefix("e_"), len(expected["dY"]))
        for theirs, ours in {"dY": "dy", "pi": "pi", "r": "r", "rL": "rL", "RP": "RP"}.items():
            np.testing.assert_allclose(4 * response[ours], expected[theirs], atol=1e-5)


def test_only_levels_load_on_the_unit_root(reproduced):
    variance = dsge.solve(CCF).moments().variance
    assert np.isinf([variance[name] for name in ("Y", "L", "C_u", "K", "w")]).all()
    for name, expected in reproduced["variances"]["at_median"].items():
        assert np.isclose(variance[name], expected, rtol=1e-6)
