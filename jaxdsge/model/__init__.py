"""A model's definition, timing, steady state and Jacobians."""
