"""The observables' linear state space as a function of the parameters, with no data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxdsge.filtering.kalman import System
from jaxdsge.filtering.measurement import Measurement, measure
from jaxdsge.filtering.observations import Sample
from jaxdsge.filtering.settings import Estimation, FilterStart
from jaxdsge.model.definition import Model


class Observed(NamedTuple):
    """Row t of the data, from 1, is `mean + slope * t` plus the output of `system`, with its errors."""

    system: System
    mean: Any
    slope: Any


def observer(model: Model, names: Sequence[str], settings: Estimation) -> Measurement:
    """What `observed` needs. Any bound is held slack, and a given start lets unit roots pass."""
    variables = model.structure.variables
    labels = tuple(variables.labels[index] for index in variables.indices(*names))
    blank = Sample(labels, np.zeros((1, len(labels))), pd.RangeIndex(1), np.zeros(len(labels)))
    return measure(model, blank, settings.replace(start=FilterStart(1.0), demean=False))


@jax.jit
def observed(parameters: Mapping[str, Any], measurement: Measurement) -> tuple[Observed, Any]:
    """The state space and its status."""
    state = measurement.at(parameters)
    slope = 0 * state.data[0] if state.trend is None else state.trend.slope[measurement.rows]
    return Observed(state.system, -state.data[0] - slope, slope), state.status
