"""Calibration, optimal rules and policy experiments."""
