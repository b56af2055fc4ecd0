"""The code of the lessons' drawings. `python -m drawings` writes them to notebooks/figures."""
