"""Inflation under an interest rule. It is indeterminate for `phi` below one, where the prior has mass."""

import jaxdsge as dsge

model = dsge.Model(
    lambda x, e, p: {"fisher": p.phi * x.pi - x(+1).pi - x.r, "rate": x.r - p.rho * x(-1).r - e.r},
    ["pi", "r"],
    {"r": 1.0},
    {"phi": 1.5, "rho": 0.5, "idle": 1.0},
    steady_state=0,
    estimation=dsge.Estimation(
        {
            "phi": dsge.Prior("normal", 1.2, 0.4),
            "rho": dsge.Prior("beta", 0.5, 0.15),
            "idle": dsge.Prior("gamma", 1, 0.3),
        },
        ["pi"],
    ),
)
