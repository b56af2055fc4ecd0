"""Integrals of SymPy formulae, for `bounds` and `information`. Only they load it, and SymPy."""
