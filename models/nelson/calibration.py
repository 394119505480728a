"""Parameters and steady state of Nelson's model. The steady state is recalibrated to its targets."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

import jaxdsge as dsge
from jaxdsge.models.nelson.contract import contract

DEBT_RATIO = 1.86
SHARE_PER_100_BILLION = 0.0355  # of long debt (D.81)


def elasticity(basis_points: Any) -> Any:
    """The `nu` at which a swap of $100 billion lowers the annualised term premium by `basis_points`."""
    return basis_points / (40_000 * SHARE_PER_100_BILLION * (1 + DEBT_RATIO))


ELASTICITIES = {"low": elasticity(3), "mid": elasticity(6.5), "high": elasticity(10)}

PARAMETERS = {
    "nu": ELASTICITIES["mid"],
    "hab": 0.74,
    "sig_L": 1.0,
    "alpha": 0.4,
    "delta": 0.025,
    "Spp": 10.78,
    "sig_a": 2.54,
    "muz": 1.0041,
    "Ups": 1.0042,
    "lam_f": 1.2,
    "xi_p": 0.74,
    "iota": 0.9,
    "lam_w": 1.05,
    "xi_w": 0.81,
    "iota_w": 0.49,
    "iota_mu": 0.94,
    "mu": 0.21,
    "gamma": 0.985,
    "Theta": 0.005,
    "we": 0.005,
    "rho_m": 0.85,
    "phi_pi": 2.4,
    "phi_y": 0.36,
    "phi_T": 1.3147,
    "rho_bL": 0.0,
    "rho_b": 0.0,
    "rho_eps": 0.81,
    "rho_muz": 0.15,
    "rho_sig": 0.97,
    "Rbar": 1 + 5.11 / 400,
    "pibar": 1.005,
    "Fbar": 0.0056,
    "g_over_y": 0.2,
    "bL_over_y": 0.77,
    "db": DEBT_RATIO,
}

# Zero or one. As parameters, they let the variants share one compilation.
SWITCHES = dict.fromkeys(
    ["short_investors", "corrected_derivative", "tax_level_rule", "short_debt_rule", "output_level_rule"], 0.0
)


def _entrepreneurs(sig: Any, p: dsge.Values) -> dict[str, Any]:
    """The contract that gives the target default rate at the dispersion `sig`, and the capital it funds."""
    om = jnp.exp(sig * ndtri(p.Fbar) - sig**2 / 2)
    _, G, Gamma, price = contract(om, sig, p)
    premium = price / (1 - Gamma + price * (Gamma - p.mu * G))  # A.45
    L, Rk = 1 / (1 - premium * (Gamma - p.mu * G)), premium * p.Rbar  # A.47
    rk = Rk * p.Ups / p.pibar - (1 - p.delta)  # A.44
    k = p.muz * p.Ups * (p.alpha / p.lam_f / rk) ** (1 / (1 - p.alpha))  # A.40
    earnings = Rk * k / (p.pibar * p.muz)
    shortfall = 1 - (p.gamma * (1 - Gamma) * earnings + p.we) * L / k  # A.46, as a share of net worth
    return {"om": om, "L": L, "Rk": Rk, "rk": rk, "k": k, "shortfall": shortfall, "lost": p.mu * G * earnings}


def _dispersion(p: dsge.Values) -> Any:
    """The largest root. It ranges from 0.004 without monitoring costs to 0.3, so a grid gives the guess."""
    grid = np.linspace(np.log(1e-4), 0, 120)
    shortfall = _entrepreneurs(np.exp(grid), p)["shortfall"]
    crossing = jnp.max(jnp.where(shortfall[1:] * shortfall[:-1] < 0, np.arange(len(grid) - 1), 0))
    guess = jnp.asarray(grid)[crossing + 1]
    return jnp.exp(dsge.find_root(lambda log_sig: _entrepreneurs(jnp.exp(log_sig), p)["shortfall"], guess))


def _levels(p: dsge.Values, sig: Any) -> dict[str, Any]:
    beta, firms = p.pibar * p.muz / p.Rbar, _entrepreneurs(sig, p)
    k, L = firms["k"], firms["L"]
    n, y = k / L, (k / (p.muz * p.Ups)) ** p.alpha / p.lam_f  # zero profits
    i, bL = k * (1 - (1 - p.delta) / (p.muz * p.Ups)), p.bL_over_y * y
    c = (1 - p.g_over_y) * y - i - p.Theta * (1 - p.gamma) / p.gamma * (n - p.we) - firms["lost"]  # A.39
    lam = (p.muz - p.hab * beta) / (c * (p.muz - p.hab))  # A.34
    return {
        **dict.fromkeys(["q", "u", "h", "ps", "ws", "eps"], 1.0),
        **dict.fromkeys(["R", "RL"], p.Rbar),
        **{name: firms[name] for name in ("om", "L", "Rk", "rk", "k")},
        **{"n": n, "y": y, "i": i, "c": c, "lam": lam, "bL": bL, "sig": sig, "pi": p.pibar, "mz": p.muz},
        "s": 1 / p.lam_f,
        "w": (1 - p.alpha) * y,
        "Fp": lam * y / (1 - beta * p.xi_p),
        "Fw": lam / (p.lam_w * (1 - beta * p.xi_w)),
        "b": bL / p.db,
        "t": p.g_over_y * y + (1 / beta - 1) * (bL / p.db + bL),
        "cr": k - n,
        "Z": firms["Rk"] * firms["om"] * L / (L - 1),
        "V": 1 / (p.Rbar - 1),
    }


def derived(p: dsge.Values) -> dict[str, Any]:
    sig = _dispersion(p)
    steady = _levels(p, sig)
    g = p.g_over_y * steady["y"]
    return {
        "beta": p.pibar * p.muz / p.Rbar,
        "sig_ss": sig,
        "Phi": (p.lam_f - 1) * steady["y"],
        "g": g,
        "psi_L": steady["lam"] * steady["w"] / p.lam_w,
        "kappa": steady["t"] - g,
        "nut": p.nu * steady["lam"] * steady["b"] / (p.db * (1 + p.db)),  # the weight in utility (E.84)
    }


def steady_state(p: dsge.Values) -> dict[str, Any]:
    return _levels(p, p.sig_ss)
