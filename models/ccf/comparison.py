"""The model's part in `jaxdsge compare`."""

from collections.abc import Mapping
from typing import Any

import jaxdsge as dsge
from jaxdsge.models.ccf.programme import lsap, programme_path, responses


def respond(model: dsge.Model, purchases: dsge.Purchases, parameters: Mapping[str, Any]) -> dict[str, Any]:
    timing = purchases.build, purchases.hold, purchases.exit, purchases.guidance
    programme = lsap(-purchases.size, *timing, horizon=purchases.quarters)
    return responses(programme_path(model, programme, parameters, periods=purchases.quarters))


COMPARISON = dsge.Comparison(
    "Chen, Cúrdia and Ferrero",
    lambda: dsge.load("ccf"),
    respond,
    elasticity="zeta_prime_100",
    mapping=(
        "The log market value of long debt in private hands falls by the share bought, and short debt takes "
        "its place. Guidance replaces the rate rule. Parameters are the posterior medians. The long yield "
        "is that of the model's perpetuity with decaying coupons. zeta_prime_100 is the response of the "
        "transaction cost to the ratio of long to short debt, so a higher value makes purchases stronger."
    ),
)
