"""Figures from Chen, Cúrdia and Ferrero (2012), their appendix and their stored estimates."""

# The 5th and 95th percentiles of the posterior. The medians are the model's calibration.
POSTERIOR_INTERVALS = {
    "gamma_400": (1.541, 2.451),
    "pi_400": (1.507, 2.824),
    "disc_400": (0.3282, 0.6706),
    "zeta_400": (0.2735, 0.8082),
    "debt_ratio_ss": (0.7164, 0.9712),
    "S2": (3.376, 6.533),
    "a2": (0.09937, 0.4189),
    "h": (0.6421, 0.9007),
    "sigma_u": (1.989, 5.48),
    "sigma_r": (0.8692, 4.127),
    "zeta_prime_100": (0.08616, 0.8257),
    "omega_u": (0.8237, 0.9934),
    "Xi_ratio": (0.4537, 2.068),
    "C_ratio": (0.3921, 1.975),
    "chi_wu": (0.2825, 0.8187),
    "nu": (1.252, 2.8),
    "zeta_w": (0.6292, 0.8205),
    "zeta_p": (0.9116, 0.9452),
    "phi_T": (0.689, 2.122),
    "rho_r": (0.8182, 0.8903),
    "phi_pi": (1.371, 1.887),
    "phi_y": (0.2487, 0.4247),
    "rho_z": (0.04481, 0.2706),
    "rho_mu": (0.7906, 0.8998),
    "rho_b": (0.9388, 0.9764),
    "rho_phi": (0.3767, 0.6345),
    "rho_BL": (0.9396, 0.988),
    "rho_zeta": (0.9012, 0.97),
    "rho_g": (0.5542, 0.8943),
    "sd_z": (0.6742, 0.8634),
    "sd_lam": (1.11, 3.16),
    "sd_mu": (2.298, 3.866),
    "sd_b": (2.296, 5.89),
    "sd_phi": (0.31, 1.998),
    "sd_BL": (0.293, 0.466),
    "sd_T": (0.167, 1.368),
    "sd_m": (0.1019, 0.1335),
    "sd_zeta": (0.19, 0.3694),
    "sd_g": (0.1688, 0.7619),
}

# Medians over draws, by experiment. The impact figures are read from the median lines of figure A.4.
EFFECTS: dict[str, dict[str, float]] = {
    "baseline": {"peak_output_growth": 0.13, "peak_inflation": 0.031, "peak_risk_premium": -11},
    "hold_16": {"peak_output_growth": 0.19, "peak_inflation": 0.059, "peak_risk_premium": -16},
    "peg_5": {"peak_output_growth": 0.22, "peak_inflation": 0.045},
    "high_segmentation": {"peak_output_growth": 0.21, "peak_inflation": 0.044},
    "zeta_p_075": {"impact_output_growth": 0.099, "impact_inflation": 0.079},
}

# H.1.
MODEL_VARIANCES = {"r": 0.44, "rL": 0.12, "debt_ratio": 0.07}
DATA_VARIANCES = {"r": 0.81, "rL": 0.47, "debt_ratio": 0.08}

# Table A.1, in percent. In print the rows b and phi are exchanged, and m's share of r is 0.6.
DECOMPOSED = ("r", "rL", "slope", "RP", "rLEH")
VARIANCE_SHARES = {
    "z": (4.8, 9.4, 1.4, 0.1, 12.2),
    "lam": (0.2, 0.0, 0.2, 0.0, 0.0),
    "mu": (58.4, 21.7, 52.3, 0.1, 31.6),
    "b": (18.8, 24.0, 5.6, 0.1, 30.8),
    "phi": (1.8, 0.5, 1.5, 0.0, 0.7),
    "BL": (0.1, 0.7, 0.4, 0.6, 0.2),
    "T": (0.0, 0.0, 0.0, 0.0, 0.0),
    "m": (6.1, 1.2, 6.9, 0.0, 1.6),
    "zeta": (5.7, 38.6, 29.1, 98.8, 15.7),
    "g": (0.1, 0.0, 0.0, 0.0, 0.0),
}
