"""Data files in, saved results out: names and arrays, no model."""
