"""Independent answers for the tests. Nothing here calls a trackkit fitter."""

import os
from pathlib import Path

import mpmath
import numpy as np
import pytest

import trackkit as tk

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"


def outside_file(name):
    """A file of outside data that may not ship with the project; skips the test without it."""
    folder = os.environ.get("TRACKKIT_OUTSIDE_DATA")
    if not folder:
        pytest.skip("set TRACKKIT_OUTSIDE_DATA to run this; CONTRIBUTING.md lists the files")
    path = Path(folder, name)
    assert path.exists(), f"TRACKKIT_OUTSIDE_DATA names a folder without {name}"
    return path


def exact_fit(model, hits):
    """State, covariance and chi-square of one track: start and kinks as parameters, 50 digits."""
    hits = np.reshape(hits, (model.planes, model.coordinates))
    dim, sources = model.dim, model.kicks.shape[1]
    size = dim + (model.planes - 1) * sources
    with mpmath.workdps(50):
        exact = np.vectorize(mpmath.mpf, otypes=[object])
        design, drift = [exact(np.eye(dim, size))], [exact(np.zeros(dim))]
        for k in range(model.planes - 1):
            kicked = design[-1].copy()
            kicked[:, dim + k * sources : dim + (k + 1) * sources] += exact(model.kicks[k].T)
            design.append(exact(model.transport[k]) @ kicked)
            drift.append(exact(model.transport[k]) @ drift[-1] + exact(model.shift[k]))
        rows, values = list(exact(np.eye(size))[dim:]), [0] * (size - dim)
        for k, j in np.argwhere(~np.isnan(hits)):
            h, sigma = exact(model.projection[k, j]), mpmath.mpf(model.sigma[k, j])
            rows.append(h @ design[k] / sigma)
            values.append((mpmath.mpf(hits[k, j]) - h @ drift[k]) / sigma)
        A, y = np.array(rows), np.array(values)
        cov = np.array((mpmath.matrix((A.T @ A).tolist()) ** -1).tolist())
        best = cov @ (A.T @ y)
        return (
            np.array([D @ best + c for D, c in zip(design, drift, strict=True)], dtype=float),
            np.array([D @ cov @ D.T for D in design], dtype=float),
            float(np.sum((y - A @ best) ** 2)),
        )


def assert_same_fit(fit, state, cov, chi2, tolerance=1e-6):
    """States agree in units of their errors; covariances and chi-square relatively."""
    error = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    np.testing.assert_allclose((fit.state - state) / error, 0, atol=tolerance)
    scale = error[..., :, None] * error[..., None, :]
    np.testing.assert_allclose((fit.cov - cov) / scale, 0, atol=tolerance)
    np.testing.assert_allclose(fit.chi2, chi2, rtol=tolerance, atol=tolerance**2)


def random_track(seed):
    """A harsh flea, line or parabola: unequal gaps and errors, planes without matter, holes."""
    rng = np.random.default_rng(seed)
    dim, planes = 1 + seed % 3, rng.integers(5, 11)
    z = np.cumsum(10 ** rng.uniform(0.5, 2.5, planes))
    sigma = 10 ** rng.uniform(-3, -1, planes)
    noise = 10 ** rng.uniform(-5, -2) * rng.choice([0, 0.3, 1, 3], planes)
    if dim == 1:
        model = tk.flea(planes, sigma, 100 * noise)
    elif dim == 2:
        model = tk.line(z, sigma, noise)
    else:
        model = tk.parabola(z, sigma, noise, curvature_step=1e-6, curvature_noise=noise / 1e3)
    hits = tk.simulate(model, [3.0, 0.05, 1e-4][:dim], seed=seed).hits.copy()
    hits[rng.choice(planes, rng.integers(0, planes - dim), replace=False)] = np.nan
    return model, hits


def random_general_model(seed, tracks=(), planes=7, dim=5):
    """A model with nothing special about it: two coordinates, two kicks, shifts, full matrices."""
    rng = np.random.default_rng(seed)
    return tk.Model(
        z=np.arange(planes),
        names=tuple("abcdef"[:dim]),
        projection=rng.normal(size=(*tracks, planes, 2, dim)),
        sigma=rng.uniform(0.1, 1, (*tracks, planes, 2)),
        kicks=rng.normal(size=(*tracks, planes, 2, dim)),
        transport=np.eye(dim) + 0.2 * rng.normal(size=(*tracks, planes - 1, dim, dim)),
        shift=rng.normal(size=(*tracks, planes - 1, dim)),
    )
