"""Bordo and Sinha (2016): the Chen–Cúrdia–Ferrero model applied to the open-market purchases of 1932.

Their appendix has the same equations, and prints no priors, estimates or results. The choices here are ours.
"""

import jaxdsge as dsge

HIGH_SEGMENTATION = {"omega_u": 0.5}
ILLUSTRATION = (
    "Bordo and Sinha's appendix prints no priors, estimates or results, so these numbers are an "
    "illustration, not a replication."
)
# The search for the mode starts from shocks of the interwar years' size.
LARGER_SHOCKS = {"sd_z": 2.0, "sd_lam": 20.0, "sd_mu": 10.0, "sd_b": 10.0, "sd_phi": 2.0, "sd_m": 0.2}


def build() -> dsge.Model:
    """`ccf` at its posterior median, but with half of all households restricted, and set up for 1920–34."""
    ccf = dsge.load("ccf")
    # Prices fell over the sample, which a gamma prior for trend inflation rules out.
    priors = {**ccf.estimation.priors, "pi_400": dsge.Prior("normal", 0, 2)}
    estimation = ccf.estimation.replace(priors=priors, presample=4, initial_values=LARGER_SHOCKS)
    return ccf.replace(
        parameters=HIGH_SEGMENTATION, name="bordo-sinha", notes=[ILLUSTRATION], estimation=estimation
    )
