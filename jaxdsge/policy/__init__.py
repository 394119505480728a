"""Calibration, optimal rules and policy experiments."""

from jaxdsge.policy.calibration import Calibration, calibrate
from jaxdsge.policy.determinacy import DeterminacyMap, determinacy_map
from jaxdsge.policy.experiments import Experiment, policy_experiment
from jaxdsge.policy.rules import Frontier, OptimalRule, optimal_rule, policy_frontier

__all__ = [
    "Calibration",
    "DeterminacyMap",
    "Experiment",
    "Frontier",
    "OptimalRule",
    "calibrate",
    "determinacy_map",
    "optimal_rule",
    "policy_experiment",
    "policy_frontier",
]
