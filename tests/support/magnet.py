"""Particles that cross misplaced planes in a uniform field. It uses nothing of trackkit."""

import numpy as np
from scipy.spatial.transform import Rotation


def through_a_magnet(
    rng, z, poses, field_over_p, sigma, scatter, bends="x", spread=1e-3, slopes=0.0
):
    """Hits ``(2, tracks, planes)``, for each track's q B / p (T/GeV) and ``poses`` (planes, 6).

    The Lorentz force turns the direction about the field at a constant rate.
    """
    tracks, rate = len(field_over_p), 0.299792458e-3 * np.asarray(field_over_p)[:, None]
    axis = np.array([0.0, 1, 0] if bends == "x" else [-1.0, 0, 0])
    point = np.c_[rng.uniform(-8, 8, (tracks, 2)), np.full(tracks, z[0])]
    direction = np.c_[rng.normal(slopes, spread, (tracks, 2)), np.ones(tracks)]
    hits = []
    for at, pose, kink in zip(z, poses, np.broadcast_to(scatter, (tracks, len(z))).T, strict=True):
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        frame, origin = Rotation.from_rotvec(pose[3:]).as_matrix(), pose[:3] + [0, 0, at]
        for _ in range(7):  # Newton's method, for the path to the plane
            path = ((origin - point) @ frame[:, 2] / (direction @ frame[:, 2]))[:, None]
            half = Rotation.from_rotvec(rate * path * axis / 2)
            chord, along = half.apply(direction), (direction @ axis)[:, None] * axis
            point = point + path * (along + (chord - along) * np.sinc(rate * path / (2 * np.pi)))
            direction = half.apply(chord)
        hits.append(((point - origin) @ frame)[:, :2])
        direction /= direction[:, 2:]  # a kink is one of the slopes
        direction[:, :2] += kink[:, None] * rng.normal(size=(tracks, 2))
    return np.transpose(hits) + sigma * rng.normal(size=(2, tracks, len(z)))
