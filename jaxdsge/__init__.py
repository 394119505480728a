"""Differentiable DSGE models in JAX. Importing this package switches JAX to float64.

The imports below are the whole public API. Each runs when its name is first used, so that solving a model
does not wait for the sampler, the parser or the plots.
"""

import ast
import importlib
import inspect
import sys
from typing import TYPE_CHECKING

import jax

jax.config.update("jax_enable_x64", True)

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxdsge.compiling import speed_up_compilation as speed_up_compilation
    from jaxdsge.dynare.mod_file import ModFile as ModFile, read_mod as read_mod
    from jaxdsge.errors import (
        ConvergenceError as ConvergenceError,
        DataError as DataError,
        DSGEError as DSGEError,
        DSGEWarning as DSGEWarning,
        IndeterminacyError as IndeterminacyError,
        ModelError as ModelError,
        NoStableSolutionError as NoStableSolutionError,
        SolutionError as SolutionError,
        SteadyStateError as SteadyStateError,
        UnknownNameError as UnknownNameError,
    )
    from jaxdsge.estimation.estimating import estimate as estimate
    from jaxdsge.estimation.forecasting import forecast as forecast
    from jaxdsge.estimation.likelihood import log_likelihood as log_likelihood
    from jaxdsge.estimation.mode import Mode as Mode, find_mode as find_mode
    from jaxdsge.estimation.posterior import Posterior as Posterior
    from jaxdsge.estimation.priors import Prior as Prior, log_prior as log_prior
    from jaxdsge.estimation.projections import local_projections as local_projections
    from jaxdsge.estimation.smoothing import History as History, smooth as smooth
    from jaxdsge.estimation.specification import Estimation as Estimation, FilterStart as FilterStart
    from jaxdsge.io.columns import match_columns as match_columns
    from jaxdsge.io.data import read_data as read_data
    from jaxdsge.io.draws import read_draws as read_draws
    from jaxdsge.io.transforms import (
        log_growth as log_growth,
        log_level as log_level,
        to_quarterly as to_quarterly,
    )
    from jaxdsge.linalg.newton import find_root as find_root
    from jaxdsge.loading import available_models as available_models, load as load
    from jaxdsge.model.accessors import Dated as Dated, Values as Values
    from jaxdsge.model.constraints import (
        constraint as constraint,
        if_binding as if_binding,
        maximum as maximum,
        minimum as minimum,
    )
    from jaxdsge.model.definition import Model as Model
    from jaxdsge.model.expansion import Linearization as Linearization, SteadyState as SteadyState
    from jaxdsge.model.steady import linearize as linearize, steady_state as steady_state
    from jaxdsge.named import Layout as Layout, Named as Named, Paths as Paths, Table as Table
    from jaxdsge.parallel.batching import batch as batch
    from jaxdsge.paths.announced import announced_path as announced_path
    from jaxdsge.paths.conditional import (
        ConditionalPath as ConditionalPath,
        conditional_path as conditional_path,
        news_response as news_response,
    )
    from jaxdsge.paths.constrained import ConstrainedPath as ConstrainedPath, PiecewisePath as PiecewisePath
    from jaxdsge.paths.foresight import perfect_foresight as perfect_foresight
    from jaxdsge.paths.path import Path as Path
    from jaxdsge.paths.piecewise import (
        piecewise_path as piecewise_path,
        piecewise_simulation as piecewise_simulation,
    )
    from jaxdsge.paths.programme import purchase_programme as purchase_programme
    from jaxdsge.paths.regimes import Regime as Regime
    from jaxdsge.paths.spells import spell_simulation as spell_simulation
    from jaxdsge.perturbation.moments import Moments as Moments
    from jaxdsge.perturbation.pruned import SecondOrderSolution as SecondOrderSolution
    from jaxdsge.perturbation.solution import Solution as Solution
    from jaxdsge.perturbation.solving import solve as solve
    from jaxdsge.perturbation.welfare import Welfare as Welfare, welfare as welfare
    from jaxdsge.policy.calibration import Calibration as Calibration, calibrate as calibrate
    from jaxdsge.policy.determinacy import (
        DeterminacyMap as DeterminacyMap,
        determinacy_map as determinacy_map,
    )
    from jaxdsge.policy.experiments import Experiment as Experiment, policy_experiment as policy_experiment
    from jaxdsge.policy.rules import (
        Frontier as Frontier,
        OptimalRule as OptimalRule,
        optimal_rule as optimal_rule,
        policy_frontier as policy_frontier,
    )
    from jaxdsge.projection.grids import SmolyakGrid as SmolyakGrid, TensorGrid as TensorGrid
    from jaxdsge.projection.optimal import discretion as discretion
    from jaxdsge.projection.quadrature import GaussHermite as GaussHermite, Monomial as Monomial
    from jaxdsge.projection.solution import Accuracy as Accuracy, GlobalSolution as GlobalSolution
    from jaxdsge.projection.solving import solve_global as solve_global
    from jaxdsge.projection.storage import load_global as load_global
    from jaxdsge.report.comparison import Comparison as Comparison, Purchases as Purchases, compare as compare
    from jaxdsge.report.document import Report as Report
    from jaxdsge.report.estimation import (
        plot_chains as plot_chains,
        plot_forecast as plot_forecast,
        plot_history as plot_history,
        plot_posterior as plot_posterior,
        posterior_report as posterior_report,
    )
    from jaxdsge.report.plots import (
        plot_bands as plot_bands,
        plot_contributions as plot_contributions,
        plot_lines as plot_lines,
        plot_paths as plot_paths,
        plot_variance_decomposition as plot_variance_decomposition,
    )
    from jaxdsge.report.policy import (
        plot_determinacy as plot_determinacy,
        plot_experiment as plot_experiment,
        plot_frontier as plot_frontier,
    )
    from jaxdsge.report.projection import plot_policy as plot_policy
    from jaxdsge.report.replication import (
        Replication as Replication,
        Settings as Settings,
        replicate as replicate,
    )
    from jaxdsge.report.style import panels as panels
    from jaxdsge.status import Status as Status, count_statuses as count_statuses
else:
    _MODULES = {
        alias.name: node.module
        for node in ast.walk(ast.parse(inspect.getsource(sys.modules[__name__])))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxdsge.")
        for alias in node.names
    }
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'jaxdsge' has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
