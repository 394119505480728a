"""Batches in chunks, over cores and devices."""

from jaxdsge.parallel.batching import batch

__all__ = ["batch"]
