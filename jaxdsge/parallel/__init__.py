"""Batches in chunks, over cores and devices."""
