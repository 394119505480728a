"""Harrison (2017), "Optimal quantitative easing": discretion with a zero bound and bounded asset purchases."""

from jaxdsge.models.harrison.model import FEWER_NODES, PAPER_NODES, build, grid, solve

__all__ = ["FEWER_NODES", "PAPER_NODES", "build", "grid", "solve"]
