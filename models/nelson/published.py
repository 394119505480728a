"""The figures that Nelson (2020) quotes, at the low and the high elasticity unless a key says otherwise."""

RANGES = {
    "baseline.peak_output": (0.51, 1.62),
    "baseline.output_after_six_years": (0.26, 0.80),
    "baseline.peak_inflation": (28, 88),
    "rate_cut.equivalent_cut": (83, 278),
    "rate_cut.extra_investment": (0.12, 0.36),
    "rate_cut.credit_trough_purchases": (-0.06, -0.18),
    "rate_cut.credit_trough_cut": (-0.37, -1.24),
    "guidance.added_output": (0.24, 0.73),
    "guidance.added_inflation": (14, 43),
    "csv.added_output": (0.13, 0.41),
    "csv.added_inflation": (6, 18),
    "csv.added_investment": (0.58, 1.86),
    "investors.added_output": (0.4, 1.27),
    "investors.added_inflation": (20, 64),
    "frictionless.added_output": (0.44, 1.38),
    "frictionless.added_inflation": (23, 71),
    "frictionless.added_investment": (1.29, 3.97),
    "frictionless.peak_output": (0.07, 0.23),
    "frictionless.peak_inflation": (5, 17),
}

PUBLISHED = {
    f"{key}_{level}": value
    for key, pair in RANGES.items()
    for level, value in zip(("low", "high"), pair, strict=True)
} | {
    "guidance.net_worth_with_guidance": 5.4,
    "guidance.net_worth_without_guidance": 2.4,
    "calibration.beta": 0.9964,
    "calibration.psi_L": 1.2126,
    "calibration.kappa": 0.0143,
}
