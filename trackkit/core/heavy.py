"""The former name of `dense`, for `trackkit.alignment`."""

from .dense import unrolled

__all__ = ["unrolled"]
