"""Dynare's .mod files as models: macros, grammar, MATLAB arithmetic and translation."""
