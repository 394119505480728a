"""Dynare's .mod files as models: macros, grammar, MATLAB arithmetic and translation."""

from jaxdsge.dynare.mod_file import ModFile, load_mod as load_mod, read_mod

__all__ = ["ModFile", "read_mod"]
