"""Exercises that check themselves. Marking needs numpy alone, and SymPy for a derivation."""
