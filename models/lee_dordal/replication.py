"""`jaxdsge replicate lee-dordal`."""

import jaxdsge as dsge
from jaxdsge.models.lee_dordal import dynamics, elasticities, optimal_ycc, regimes, runs, statics

REPLICATION = dsge.Replication(
    "Lee and Dordal i Carreras (2024): the term structure and monetary stabilisation",
    sections={
        "steady-state": statics.steady_state_section,
        "experiments": statics.experiments_section,
        "responses": dynamics.responses_section,
        "bound": dynamics.bound_section,
        "regimes": regimes.regimes_section,
        "projections": elasticities.projections_section,
        "recovery": elasticities.recovery_section,
        "estimation": elasticities.estimation_section,
        "optimal-ycc": optimal_ycc.optimal_ycc_section,
    },
    on_request=("optimal-ycc",),
    parameters=lambda: dsge.load("lee-dordal", maturities=2, regime="ycc").parameters,
    options=runs.MODEL_OPTIONS | dict.fromkeys(runs.FILES, "") | regimes.OPTIONS | elasticities.OPTIONS,
    neutral_options=(*regimes.OPTIONS, *elasticities.OPTIONS),
    reads=("data",),
    inputs={"projections": elasticities.read_projections}
    | dict.fromkeys(["recovery", "estimation"], elasticities.read_series),
    introduction=(
        "Households split savings between loans and bonds, and bonds between maturities, with finite "
        "elasticities. So issuance and the central bank's holdings move yields, and the bank can control the "
        "whole curve. The printed system is one equation short: by default households' total bond holdings "
        "stay constant and the bank's one-quarter position absorbs the rest. S marks the supplement."
    ),
)
