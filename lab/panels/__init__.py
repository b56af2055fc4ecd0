"""Panels: a picture, its controls, and what a saved notebook shows in its place."""
