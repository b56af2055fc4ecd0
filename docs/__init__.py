"""The manual, which `trackkit book` includes."""
