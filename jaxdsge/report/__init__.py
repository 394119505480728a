"""Figures, tables and the HTML page."""

from jaxdsge.report.document import Report
from jaxdsge.report.plots import (
    plot_bands,
    plot_contributions,
    plot_lines,
    plot_paths,
    plot_variance_decomposition,
)
from jaxdsge.report.replication import Replication, Settings, replicate
from jaxdsge.report.style import panels

__all__ = [
    "Replication",
    "Report",
    "Settings",
    "panels",
    "plot_bands",
    "plot_contributions",
    "plot_lines",
    "plot_paths",
    "plot_variance_decomposition",
    "replicate",
]
