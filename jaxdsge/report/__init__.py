"""Figures, tables and the HTML page."""

from jaxdsge.report.comparison import Comparison, Purchases, compare
from jaxdsge.report.document import Report
from jaxdsge.report.estimation import (
    plot_chains,
    plot_forecast,
    plot_history,
    plot_posterior,
    posterior_report,
)
from jaxdsge.report.plots import (
    plot_bands,
    plot_contributions,
    plot_lines,
    plot_paths,
    plot_variance_decomposition,
)
from jaxdsge.report.policy import plot_determinacy, plot_experiment, plot_frontier
from jaxdsge.report.projection import plot_policy
from jaxdsge.report.replication import Replication, Settings, replicate
from jaxdsge.report.style import panels

__all__ = [
    "Comparison",
    "Purchases",
    "Replication",
    "Report",
    "Settings",
    "compare",
    "panels",
    "plot_bands",
    "plot_chains",
    "plot_contributions",
    "plot_determinacy",
    "plot_experiment",
    "plot_forecast",
    "plot_frontier",
    "plot_history",
    "plot_lines",
    "plot_paths",
    "plot_policy",
    "plot_posterior",
    "plot_variance_decomposition",
    "posterior_report",
    "replicate",
]
