"""Parameters and steady state of the Chen–Cúrdia–Ferrero model, numbered as in their appendix C."""

from typing import Any

import jax.numpy as jnp

import jaxdsge as dsge

FIXED = {"alpha": 0.33, "lambda_f": 0.15, "lambda_w": 0.15, "delta": 0.025, "G_ss": 0.2, "D": 30.0}

# The medians of the authors' posterior.
ESTIMATED = {
    "gamma_400": 1.980521388,
    "pi_400": 2.13764117,
    "disc_400": 0.4827655753,
    "zeta_400": 0.4967745528,
    "debt_ratio_ss": 0.8532720278,
    "S2": 4.781513513,
    "a2": 0.2159343016,
    "h": 0.8019797044,
    "sigma_u": 3.354817442,
    "sigma_r": 2.082537399,
    "zeta_prime_100": 0.3273938313,
    "omega_u": 0.9467925999,
    "Xi_ratio": 1.073041752,
    "C_ratio": 0.9760223506,
    "chi_wu": 0.5611357656,
    "nu": 1.929512746,
    "zeta_w": 0.7342155449,
    "zeta_p": 0.9287680898,
    "phi_T": 1.254251398,
    "rho_r": 0.8564797913,
    "phi_pi": 1.597935986,
    "phi_y": 0.3251096882,
    "rho_z": 0.1429800935,
    "rho_mu": 0.8488801697,
    "rho_b": 0.9613769152,
    "rho_phi": 0.5074355106,
    "rho_BL": 0.9658949998,
    "rho_zeta": 0.9425934419,
    "rho_g": 0.7491178492,
    "sd_z": 0.7587508175,
    "sd_lam": 1.79302727,
    "sd_mu": 2.972451418,
    "sd_b": 3.586027304,
    "sd_phi": 0.7627955356,
    "sd_BL": 0.357764878,
    "sd_T": 0.3456637235,
    "sd_m": 0.1160948924,
    "sd_zeta": 0.2591674722,
    "sd_g": 0.3428551672,
}

# Each `sd_` parameter is its shock's standard deviation times this.
SHOCK_SCALES = {
    "z": 100,
    "lam": 10,
    "mu": 100,
    "b": 100,
    "phi": 1,
    "BL": 10,
    "T": 10,
    "m": 100,
    "zeta": 100,
    "g": 100,
}


def derived(p: dsge.Values) -> dict[str, Any]:
    gamma, Pi, zeta = p.gamma_400 / 400, 1 + p.pi_400 / 400, p.zeta_400 / 400
    beta_u, omega_r = 1 / (1 + p.disc_400 / 400), 1 - p.omega_u
    R = jnp.exp(gamma) * Pi / beta_u  # C.1
    RL = (1 + zeta) * R  # C.2
    beta_r = beta_u / (1 + zeta)  # C.3
    q_u = p.omega_u * p.Xi_ratio / (p.omega_u * p.Xi_ratio + omega_r)
    rk = jnp.exp(gamma) / (q_u * beta_u + (1 - q_u) * beta_r) - 1 + p.delta  # C.8
    K = p.alpha / (1 + p.lambda_f) / rk  # C.11
    I = (jnp.exp(gamma) - 1 + p.delta) * K  # C.14
    C_r = (1 - I - p.G_ss) / (p.omega_u * p.C_ratio + omega_r)  # C.16
    C_u = p.C_ratio * C_r  # C.17
    return {
        "gamma": gamma,
        "Pi_ss": Pi,
        "zeta_ss": zeta,
        "beta_u": beta_u,
        "beta_r": beta_r,
        "omega_r": omega_r,
        "R_ss": R,
        "RL_ss": RL,
        "kappa": RL * (p.D - 1) / p.D,  # A.43
        "kappaEH": R * (p.D - 1) / p.D,
        "th_w": (1 + p.lambda_w) / p.lambda_w,
        "rk_ss": rk,
        "K_ss": K,
        "I_ss": I,
        "C_u_ss": C_u,
        "C_r_ss": C_r,
        # The weights in utility that let marginal utilities and consumption have free ratios (C.22).
        "bbar_u": p.Xi_ratio * ((1 - p.h) * C_u) ** p.sigma_u / (1 - beta_u * p.h),
        "bbar_r": ((1 - p.h) * C_r) ** p.sigma_r / (1 - beta_r * p.h),
        **{f"sigma_e_{name}": p[f"sd_{name}"] / scale for name, scale in SHOCK_SCALES.items()},
    }


def steady_state(p: dsge.Values) -> dict[str, Any]:
    mc = 1 / (1 + p.lambda_f)  # C.9
    L = p.K_ss ** (-p.alpha / (1 - p.alpha))  # C.12
    B = 1 / (1 + p.debt_ratio_ss * p.RL_ss / p.D)  # in place of C.4: short and long bonds number one in all
    V = p.debt_ratio_ss * B
    Xp_u, Xp_r = p.Xi_ratio / (1 - p.beta_u * p.zeta_p), 1 / (1 - p.beta_r * p.zeta_p)  # C.20, C.21
    r, rL = 100 * jnp.log(p.R_ss), 100 * jnp.log(p.RL_ss)
    return {
        **dict.fromkeys(["Y", "u", "q", "Xi_r", "Xwn_u", "Xwn_r", "Xwd_u", "Xwd_r"], 1.0),
        **dict.fromkeys(["dY", "z", "phi", "mu", "b", "g", "x_zeta", "hours"], 0.0),
        **dict.fromkeys(["Xpn_u", "Xpd_u"], Xp_u),
        **dict.fromkeys(["Xpn_r", "Xpd_r"], Xp_r),
        **dict.fromkeys(["R", "RLEH"], p.R_ss),
        **dict.fromkeys(["dy", "dw"], 100 * p.gamma),
        **dict.fromkeys(["r", "rLEH"], r),
        **dict.fromkeys(["RP", "slope"], rL - r),
        **{
            name: p[f"{name}_ss"] for name in ("C_u", "C_r", "I", "K", "rk", "Pi", "RL", "zeta", "debt_ratio")
        },
        "mc": mc,
        "L": L,
        "w": (1 - p.alpha) * mc / L,  # C.10
        "Kbar": jnp.exp(p.gamma) * p.K_ss,  # C.13
        "Xi_u": p.Xi_ratio,
        "B": B,
        "BL": 1 - B,
        "V": V,
        "Btot": B + V,
        "T": p.G_ss + (1 / p.beta_u - 1) * B + (1 / p.beta_r - 1) * V,  # C.5
        "pi": 100 * jnp.log(p.Pi_ss),
        "rL": rL,
    }
