"""Worked pieces, which stand in for a student's own until those pass. See `lab.pieces`.

Saved notebooks call them by name, so names and arguments stay as they are.
"""
