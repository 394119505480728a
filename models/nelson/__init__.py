"""Nelson (2020): asset purchases when entrepreneurs borrow from lenders who prefer long bonds."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import jaxdsge as dsge
from jaxdsge.models.nelson.calibration import PARAMETERS, SWITCHES, derived, steady_state
from jaxdsge.models.nelson.equations import equations

VARIABLES = {
    "y": "Output",
    "c": "Consumption",
    "i": "Investment",
    "h": "Hours",
    "pi": "Inflation",
    "R": "Policy rate",
    "RL": "Long rate",
    "q": "Price of capital",
    "n": "Net worth",
    "cr": "Credit",
    "L": "Leverage",
    "om": "Default threshold",
    "Z": "Loan rate",
    "Rk": "Return on capital",
    "b": "Short debt",
    "bL": "Long debt",
    "t": "Taxes",
    "V": "Price of a consol",
    "lam": "Marginal utility",
    "k": "Capital",
    "u": "Utilisation",
    "rk": "Rental rate",
    "s": "Marginal cost",
    "w": "Real wage",
    "ps": "Price dispersion",
    "ws": "Wage dispersion",
    "Fp": "Discounted sales",
    "Fw": "Discounted labour income",
    "eps": "Technology",
    "mz": "Trend growth",
    "sig": "Risk",
}

_CHOICES: dict[str, dict[Any, dict[str, float]]] = {
    "csv": {True: {}, False: {"mu": 0.0}},
    "investors": {"long": {}, "short": {"short_investors": 1.0}},
    "fiscal_rule": {
        "surplus": {},
        "tax_level": {"tax_level_rule": 1.0, "phi_T": 0.04},
        "short_debt": {"short_debt_rule": 1.0},
    },
    "derivative": {"printed": {}, "corrected": {"corrected_derivative": 1.0}},
    "taylor_rule": {"growth": {}, "level": {"output_level_rule": 1.0}},
}


def _chosen(option: str, choice: Any, choices: Mapping[Any, Any]) -> Any:
    if choice not in list(choices):
        raise dsge.ModelError(f"`{option}` is one of {', '.join(map(repr, choices))}, not {choice!r}.")
    return choices[choice]


@cache
def _baseline(realised: bool) -> dsge.Model:
    return dsge.Model(
        partial(equations, realised=realised),
        variables=list(VARIABLES),
        shocks={"um": 0.25, **dict.fromkeys(["ubL", "ub", "esig", "eeps", "emz", "eT"], 0.01)},
        parameters=PARAMETERS | SWITCHES,
        derived=derived,
        steady_state=steady_state,
        name="nelson",
        labels=VARIABLES,
        notes=["The paper gives no shock variances: `um` is 25 annualised basis points, the rest 1 percent."],
    )


def build(
    *,
    csv: bool = True,
    investors: str = "long",
    fiscal_rule: str = "surplus",
    derivative: str = "printed",
    taylor_rule: str = "growth",
    long_return: str = "fixed",
) -> dsge.Model:
    """The model at the middle elasticity `nu`. The defaults reproduce the paper's baseline.

    Args:
        csv: whether state verification is costly (section 4.5).
        investors: whether lenders require the "long" or the "short" rate (section 4.6).
        fiscal_rule: for the "surplus" (A.65), the "tax_level" (C.80) or "short_debt" (C.79).
        derivative: of G, as "printed" or "corrected".
        taylor_rule: on output "growth" as in (31), or on its "level" as in A.49.
        long_return: "fixed" a quarter ahead, or "realised" with capital gains.
    """
    changes: dict[str, float] = {}
    for option, choice in zip(_CHOICES, (csv, investors, fiscal_rule, derivative, taylor_rule), strict=True):
        changes |= _chosen(option, choice, _CHOICES[option])
    realised = _chosen("long_return", long_return, {"fixed": False, "realised": True})
    return _baseline(realised).replace(parameters=changes)
