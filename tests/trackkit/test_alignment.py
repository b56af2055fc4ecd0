"""Alignment against exact geometry, a dense fit of everything, and Millepede-II's numbers."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ROOT, outside_file
from scipy import linalg, optimize, stats
from scipy.spatial.transform import Rotation

import trackkit as tk
from trackkit.alignment import (
    PARAMETERS,
    align,
    derivatives,
    estimate_widths,
    read_millepede,
    write_mille,
)
from trackkit.hits import Hits

Z = np.array([0.0, 110.0, 300.0, 420.0, 640.0, 750.0])
SIGMA, SCATTER = 0.004, 1e-4
USUAL = [0, 1, 5]  # dx, dy and rotation


def crossing(point, direction, pose):
    """Where lines cross a plane that is shifted and turned by ``pose``, in its own frame."""
    turn = Rotation.from_rotvec(pose[3:]).as_matrix()
    point, direction = (point - pose[:3]) @ turn, direction @ turn
    return (point - direction * point[..., 2:] / direction[..., 2:])[..., :2]


def telescope(
    tracks, poses=None, *, z=Z, sigma=SIGMA, scatter=SCATTER, spread=1e-3, holes=0.0, seed=1
):
    """Particles through planes in their true places, with exact geometry."""
    rng = np.random.default_rng(seed)
    poses = np.zeros((len(z), 6)) if poses is None else poses
    position, slope = rng.uniform(-8, 8, (tracks, 2)), rng.normal(0, spread, (tracks, 2))
    kinks, hits = np.broadcast_to(scatter, (tracks, len(z))), []
    for k, gap in enumerate(np.diff(z, append=z[-1])):
        point, direction = np.c_[position, np.zeros(tracks)], np.c_[slope, np.ones(tracks)]
        hits.append(crossing(point, direction, poses[k]))
        slope = slope + kinks[:, k, None] * rng.normal(size=(tracks, 2))
        position = position + gap * slope
    measured = np.transpose(hits) + sigma * rng.normal(size=(2, tracks, len(z)))
    measured[rng.random(measured.shape) < holes] = np.nan
    return Hits(z, *measured)


def misplaced(columns=USUAL):
    poses = np.zeros((6, 6))
    widths = np.array([0.2, 0.2, 1.0, 2e-3, 2e-3, 2e-3])[columns]
    poses[1:5, columns] = np.random.default_rng(5).normal(size=(4, len(columns))) * widths
    return poses


def table(result):
    return np.column_stack([getattr(result, name) for name in result.parameters])


def errors(result):
    return np.column_stack(list(result.error.values()))


def names(result, free=True):
    return [mode.name for mode in result.weak_modes if (mode.strength == 0) == free]


def measured_telescope(path):
    rows = np.loadtxt(path, delimiter=",", skiprows=1).reshape(-1, 6, 6)
    return Hits(rows[0, :, 2], rows[..., 3], rows[..., 4])


def test_derivatives_match_finite_differences_of_the_exact_geometry():
    point, direction = np.array([3.0, -7.0, 0.0]), np.array([0.3, -0.5, 1.0])
    steps = 1e-6 * np.eye(6)
    change = [crossing(point, direction, s) - crossing(point, direction, -s) for s in steps]
    # The correction undoes what the movement does to the hit.
    assert_allclose(derivatives(3, -7, 0.3, -0.5), -np.transpose(change) / 2e-6, atol=1e-8)
    assert derivatives(np.zeros((4, 1)), np.zeros(3), 0, 0).shape == (4, 3, 2, 6)


def test_equals_one_dense_fit_of_planes_starts_and_kinks():
    rng = np.random.default_rng(2)
    sigma = rng.uniform(0.002, 0.02, (30, 6))
    scatter = rng.uniform(1e-5, 3e-4, (30, 6)) * [1, 1, 0, 1, 1, 1]
    x = telescope(30, misplaced([0]), sigma=sigma, scatter=scatter).x.copy()
    x[np.arange(20), rng.integers(0, 6, 20)] = np.nan
    rows, values = [], []
    for t in range(30):
        own = 4 + 7 * t + np.arange(7)
        for k in np.flatnonzero(~np.isnan(x[t])):
            row = np.zeros(4 + 7 * 30)
            row[:4] = -np.eye(6)[k, 1:5]
            row[own] = 1, Z[k], *((Z[k] - Z[:5]).clip(0) * scatter[t, :5])
            rows.append(row / sigma[t, k])
            values.append(x[t, k] / sigma[t, k])
        rows.extend(np.eye(4 + 7 * 30)[own[2:]])
        values.extend([0] * 5)
    best, chi2, rank, _ = np.linalg.lstsq(rows, values)
    inverse = np.linalg.pinv(rows)

    result = align(Hits(Z, x, sigma_x=sigma), None, scatter, fixed=(0, -1))
    assert result.parameters == ("dx",) and result.converged and not result.weak_modes
    assert_allclose(result.dx, [0, *best[:4], 0], rtol=1e-8)
    assert_allclose(result.cov[1:5, 0, 1:5, 0], (inverse @ inverse.T)[:4, :4], rtol=1e-8)
    assert_allclose(result.chi2, chi2[0], rtol=1e-8)
    assert result.ndf == len(rows) - rank


@pytest.mark.parametrize("holes", [0.0, 0.2])
def test_finds_all_six_parameters_and_corrects_the_hits(holes):
    poses = misplaced(list(range(6)))
    hits = telescope(3000, poses, spread=0.02, holes=holes)
    result = align(hits, SIGMA, SCATTER, fixed=(0, 5), parameters=PARAMETERS)
    assert np.all(np.abs(table(result) - poses)[1:5] < 3.5 * errors(result)[1:5])
    assert np.all(errors(result)[1:5, 2] < 0.05)
    assert abs(result.chi2 - result.ndf) < 4 * np.sqrt(2 * result.ndf)
    fixed, perfect = result.correct(hits), telescope(3000, spread=0.02, holes=holes)
    assert np.nanstd(fixed.x - perfect.x) < 0.002 and np.nanstd(fixed.y - perfect.y) < 0.002
    assert_array_equal(np.isnan(fixed.x[result.used]), np.isnan(hits.x[result.used]))


@pytest.mark.parametrize("seed", range(4))
def test_chi2_never_rises_when_a_parameter_is_added(seed):
    rng = np.random.default_rng(seed)
    spread, holes, fixed = 10 ** rng.uniform(-2.5, -1.5), seed % 2 * 0.1, (0, 5) if seed < 3 else ()
    hits = telescope(200, misplaced(), spread=spread, holes=holes, seed=seed)
    order = ["dx", "dy", *rng.permutation(PARAMETERS[2:])]
    fits = [align(hits, SIGMA, SCATTER, fixed=fixed, parameters=order[:n]) for n in range(1, 7)]
    assert all(fit.converged for fit in fits) and np.all(np.diff([fit.chi2 for fit in fits]) < 0)


def test_all_six_parameters_are_the_minimum_of_an_independent_chi2():
    hits = telescope(40, misplaced(list(range(6))), spread=0.01)
    kinks = (Z[:, None] - Z).clip(0) * SCATTER
    root = np.linalg.inv(np.linalg.cholesky(SIGMA**2 * np.eye(6) + kinks @ kinks.T))

    def pulls(values):
        dx, dy, dz, tilt_x, tilt_y, turn = np.pad(values.reshape(4, 6), [(1, 1), (0, 0)]).T
        z = Z + dz + tilt_x * hits.y - tilt_y * hits.x
        Q = np.linalg.qr(root @ np.stack([np.ones_like(z), z], axis=-1)).Q
        m = root @ np.stack([hits.x + dx - turn * hits.y, hits.y + dy + turn * hits.x], axis=-1)
        return (m - Q @ (Q.mT @ m)).ravel()

    best = optimize.least_squares(pulls, np.zeros(24), x_scale="jac", ftol=1e-12)
    result = align(hits, SIGMA, SCATTER, fixed=(0, 5), parameters=PARAMETERS)
    assert np.all(np.abs(table(result)[1:5] - best.x.reshape(4, 6)) < 0.01 * errors(result)[1:5])
    assert result.chi2 == pytest.approx(2 * best.cost, abs=1e-4)


def test_errors_match_the_spread_of_repeated_experiments():
    pulls = []
    for seed in range(60):
        result = align(telescope(100, misplaced(), seed=seed), SIGMA, SCATTER, fixed=(0, 5))
        pulls.append((table(result) - misplaced()[:, USUAL])[1:5] / errors(result)[1:5])
    assert abs(np.mean(pulls)) < 0.2 and abs(np.std(pulls) - 1) < 0.12


def test_correction_is_the_documented_formula():
    hits = replace(telescope(50, misplaced()), track=np.arange(50))
    a = align(hits, SIGMA, SCATTER, fixed=(0, 5), centre=(2, -1))
    moved = a.correct(hits)
    assert_allclose(moved.x, hits.x + a.dx - a.rotation * (hits.y + 1))
    assert_allclose(moved.y, hits.y + a.dy + a.rotation * (hits.x - 2))
    assert_array_equal(moved.track, hits.track)
    with pytest.raises(ValueError, match="expected x and y"):
        a.correct(Hits(Z, hits.x))
    with pytest.raises(ValueError, match="expected 6 planes, got 5"):
        a.correct(Hits(Z[:5], hits.x[:, :5]))


def test_units_and_a_far_origin_do_not_matter():
    hits = telescope(200, misplaced())
    usual = align(hits, SIGMA, SCATTER)
    far = Hits((Z + 5e4) / 1e3, (hits.x + 900) / 1e3, hits.y / 1e3)
    metres = align(far, SIGMA / 1e3, SCATTER, centre=(0.9, 0))
    assert_allclose(table(metres) * [1e3, 1e3, 1], table(usual), atol=1e-7)
    assert names(metres) == names(usual)


def test_free_and_weak_modes_are_named():
    hits = telescope(500, misplaced(), spread=3e-4)
    loose = align(hits, SIGMA, SCATTER)
    shifts = ["shift in x", "shear in x", "shift in y", "shear in y"]
    assert names(loose) == [*shifts, "rotation about z"]
    assert names(loose, free=False) == ["twist about z"]
    assert loose.ndf == 500 * 8 - 13
    assert_allclose([loose.dx.sum(), loose.dx @ Z, loose.rotation.sum()], 0, atol=1e-8)
    shear = loose.weak_modes[1].pattern[:, 0]
    assert_allclose(shear / shear[0], 1 - Z / Z.mean(), atol=1e-6)
    assert names(align(hits, SIGMA, SCATTER, fixed=[2])) == ["shear in x", "shear in y"]
    along = align(telescope(500), SIGMA, SCATTER, parameters=["dz"])
    assert names(along) == ["shift in z", "stretch in z"]
    assert not align(hits, SIGMA, SCATTER, fixed=(0, 5)).weak_modes


def test_a_long_telescope_bows():
    hits = telescope(100, z=100.0 * np.arange(12), scatter=1e-3)
    result = align(Hits(hits.z, hits.x), SIGMA, 1e-3, fixed=(0, 11))
    assert "bow in dx" in names(result, free=False) and not names(result)


def test_a_dead_plane_and_short_tracks():
    x = telescope(300, misplaced([0])).x.copy()
    x[:, 3] = x[0] = x[1, 1:] = x[2, 2:] = np.nan
    result = align(Hits(Z, x), SIGMA, SCATTER, fixed=(0, 5))
    assert names(result) == ["dx of plane 3"] and result.error["dx"][3] == np.inf
    assert_array_equal(np.flatnonzero(~result.used), [0, 1, 2])
    assert_allclose(result.dx, misplaced([0])[:, 0] * [1, 1, 1, 0, 1, 1], atol=0.005)
    assert align(Hits(Z, x), SIGMA, SCATTER, constraints=[{"dx": 1}]).error["dx"][3] == np.inf


def test_constraints_choose_the_frame_and_leave_chi2_alone():
    hits = Hits(Z, telescope(200, misplaced([0])).x)
    held = align(hits, SIGMA, SCATTER, fixed=(0, 5))
    rules = [{"dx": 1}, {"dx": Z, "equals": 30.0}, {"dx": 2}]
    tied = align(hits, SIGMA, SCATTER, constraints=rules)
    assert_allclose([tied.dx.sum(), tied.dx @ Z], [0, 30], atol=1e-9)
    assert_allclose(np.diff(np.diff(tied.dx - held.dx) / np.diff(Z)), 0, atol=1e-12)
    assert_allclose(tied.chi2, held.chi2)
    assert tied.ndf == held.ndf and not tied.weak_modes
    # One more constraint costs the square of its pull.
    rule = {"dx": np.eye(6)[2], "equals": held.dx[2] + 3 * held.error["dx"][2]}
    strained = align(hits, SIGMA, SCATTER, fixed=(0, 5), constraints=[rule])
    assert_allclose(strained.chi2 - held.chi2, 9)


def test_nothing_to_fit():
    result = align(telescope(20), SIGMA, SCATTER, fixed=range(6))
    assert not table(result).any() and result.ndf == 160


def test_outlier_tracks_are_left_out_on_request():
    hits = telescope(1000, misplaced())
    x = hits.x.copy()
    x[:150, 2] += np.random.default_rng(3).uniform(0.2, 3, 150)
    hits, truth = replace(hits, x=x), misplaced()[:, USUAL]
    assert align(hits, SIGMA, SCATTER, fixed=(0, 5)).dx[2] - truth[2, 0] < -0.1
    result = align(hits, SIGMA, SCATTER, fixed=(0, 5), min_prob=1e-3)
    assert not result.used[:150].any() and result.used[150:].mean() > 0.99
    assert np.all(np.abs(table(result) - truth) <= 3.5 * errors(result))


def test_warns_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr("trackkit.alignment.fitting._ITERATIONS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not align(telescope(20, misplaced()), SIGMA, SCATTER).converged


def test_tilts_that_parallel_tracks_cannot_measure_are_not_called_converged():
    with pytest.warns(UserWarning, match="an angle reached"):
        hits = telescope(20, spread=1e-4)
        assert not align(hits, SIGMA, SCATTER, fixed=(0, 5), parameters=PARAMETERS).converged


def test_memory_is_a_few_copies_of_the_hits():
    hits = telescope(30_000, misplaced())
    tracemalloc.start()
    result = align(hits, SIGMA, SCATTER, fixed=(0, 5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * (hits.x.nbytes + hits.y.nbytes)
    assert_allclose(table(result), misplaced()[:, USUAL], atol=1e-3)


# Millepede-II on 5,000 measured tracks: dx and dy in µm, rotation in mrad, for planes 1 to 4.
MILLEPEDE = [[-61.9, 178.5, -0.13], [-86.3, 31.4, 1.87], [-194.9, -1.5, -6.76], [-30, -10.8, -7.4]]
SETTINGS = {"sigma": 3.97e-3, "scatter": 109e-6, "fixed": (0, 5), "centre": (10.6, 5.3)}


def test_measured_telescope_agrees_with_millepede():
    hits = measured_telescope(outside_file("telescope.csv"))
    result = align(hits, **SETTINGS)
    assert np.all(np.abs(1e3 * table(result)[1:5] - MILLEPEDE) < [0.1, 0.1, 0.01])
    more = (["dx", "dy", "rotation", "dz"], PARAMETERS)
    assert np.all(np.diff([align(hits, **SETTINGS, parameters=p).chi2 for p in (None, *more)]) < 0)
    plain, core = (estimate_widths(result.correct(hits), tails=t) for t in (False, True))
    assert_allclose([plain.sigma, plain.scatter], [3.97e-3, 109e-6], rtol=0.005)
    assert_allclose([core.sigma, core.scatter], [2.93e-3, 70e-6], rtol=0.005)


def test_shipped_telescope_agrees_once_its_outliers_are_out():
    hits = measured_telescope(ROOT / "notebooks" / "data" / "telescope_uncut.csv")
    result = align(hits, **SETTINGS, min_prob=1e-3)
    assert np.all(np.abs(1e3 * table(result)[1:5] - MILLEPEDE) < [2, 2, 0.1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hits": np.zeros((3, 6))}, "hits: expected Hits"),
        ({"hits": Hits(Z[:2], np.zeros((3, 2)))}, "hits: expected some tracks"),
        ({"hits": Hits(Z, np.zeros((0, 6)))}, "hits: expected some tracks"),
        ({"sigma": None}, "sigma: expected a value"),
        ({"sigma": 0}, "sigma: expected positive"),
        ({"scatter": [1, 2]}, r"scatter: .* got \(2,\)"),
        ({"fixed": (0, 6)}, "fixed: .* got 6"),
        ({"fixed": [0.5]}, "fixed: .* got 0.5"),
        ({"centre": 1}, "centre: expected"),
        ({"parameters": ["dx", "spin"]}, "parameters: .*spin"),
        ({"hits": Hits(Z, np.zeros((3, 6))), "parameters": ["dy"]}, "have no y"),
        ({"constraints": {"dx": 1}}, "constraints: expected a list"),
        ({"constraints": [{"dz": 1}]}, "expected one of the keys"),
        ({"constraints": [{"dx": [1, 2]}]}, r"got shape \(2,\)"),
        ({"constraints": [{"equals": 1}]}, "not zero"),
        ({"constraints": [{"dx": 1}, {"dx": 1, "equals": 1}]}, "contradiction"),
        ({"min_prob": 3}, "min_prob: expected"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        align(**{"hits": telescope(5), "sigma": SIGMA, "scatter": SCATTER, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": [1, 0]}, "z: expected"),
        ({"x": [1, 2]}, r"x: expected shape \(tracks, 2\)"),
        ({"y": [[1, 2, 3]]}, "y: expected shape"),
        ({"x": [[1, np.inf]]}, "x: expected finite"),
        ({"sigma_x": [[1, np.nan]]}, "sigma_x: expected a positive error"),
        ({"sigma_y": [[1, 1]]}, "there is no y"),
        ({"track": [1, 2]}, "track: expected shape"),
    ],
)
def test_hits_are_checked(change, message):
    with pytest.raises(ValueError, match=message):
        Hits(**{"z": [0, 1], "x": [[1, 2]], **change})


def test_masks_in_a_list_of_tracks_are_missing_hits():
    track = np.ma.masked_equal([1, -999, 3], -999)
    hits = Hits([0, 1, 2], [track, track], sigma_x=[track, track])
    assert_array_equal([hits.x, hits.sigma_x], [[[1, np.nan, 3]] * 2] * 2)
    for options in ({}, {"downweight": "huber"}):
        fit = tk.broken_lines.fit(tk.line(hits.z, 0.1, 0.01), [track, track], **options)
        assert_allclose(fit.state[:, 1], [[2, 1]] * 2)


def test_hits_own_their_arrays_and_select_tracks():
    x = np.array([[1.0, np.nan], [3.0, 4.0]])
    hits = Hits([0, 1], x, sigma_x=x, track=["a", "b"])
    x[:] = 0
    chosen = hits.select([False, True])
    assert chosen.x.tolist() == chosen.sigma_x.tolist() == [[3, 4]] and chosen.track == ["b"]
    assert chosen.y is None and not chosen.x.flags.writeable


@pytest.mark.parametrize(("scatter", "holes"), [(1e-4, 0.0), (3e-5, 0.25), (0.0, 0.0)])
def test_widths_of_gaussian_tracks(scatter, holes):
    hits = telescope(3000, scatter=scatter, holes=holes)
    for tails in (False, True):
        found = estimate_widths(hits, tails=tails)
        assert abs(found.sigma - SIGMA) < 3.5 * found.sigma_error < 0.1 * SIGMA
        assert abs(found.scatter - scatter) < 3.5 * found.scatter_error < 1e-5
        assert found.nu > 50


def test_width_errors_match_their_spread():
    found = [estimate_widths(Hits(Z, telescope(400, seed=seed).x)) for seed in range(100)]
    pulls = [
        [(w.sigma - SIGMA) / w.sigma_error, (w.scatter - SCATTER) / w.scatter_error] for w in found
    ]
    assert_allclose(np.std(pulls, axis=0), 1, atol=0.2)


def test_widths_of_tracks_with_tails():
    factor = np.sqrt(4 / stats.chi2.rvs(4, size=(4000, 1), random_state=1))
    hits = telescope(4000, sigma=SIGMA * factor, scatter=SCATTER * factor)
    core = estimate_widths(hits, tails=True)
    assert_allclose([core.sigma, core.scatter, core.nu], [SIGMA, SCATTER, 4], rtol=0.07)
    assert estimate_widths(hits).scatter > 1.3 * SCATTER


def test_widths_need_four_hits_ten_tracks_and_some_noise():
    for z in (Z[:2], Z[:3]):
        with pytest.raises(ValueError, match="at least four hits"):
            estimate_widths(telescope(10, z=z))
    with pytest.raises(ValueError, match="at least 10 tracks"):
        estimate_widths(telescope(9))
    with pytest.raises(ValueError, match="some noise"):
        estimate_widths(Hits(Z, np.zeros((5, 6))))


def mille_records(path):
    """Each record's measurements, as (residual, {index: local}, error, {label: global})."""
    words, at = np.fromfile(path, dtype=np.int32), 0
    while at < len(words):
        n = words[at] // 2
        values = words[at + 1 : at + 1 + n].view(np.float32).astype(float)
        indices = words[at + 1 + n : at + 1 + 2 * n]
        assert values[0] == indices[0] == 0 and np.all(values[indices > 0] != 0)
        marks = [*np.flatnonzero(indices == 0)[1:], n]
        parts = [
            (values[a], dict(zip(indices[a + 1 : b], values[a + 1 : b], strict=True)))
            for a, b in zip(marks[:-1], marks[1:], strict=True)
        ]
        yield [(*one, *other) for one, other in zip(parts[::2], parts[1::2], strict=True)]
        at += 1 + 2 * n


def solve_as_pede(binary, steering):
    """One linear solution of the two files, by label, and its chi-square."""
    records, fixed, sums = list(mille_records(binary)), set(), []
    for words in map(str.split, steering.read_text().splitlines()):
        if words and words[0] == "Constraint":
            sums.append({"target": float(words[1])})
        elif words and words[0].isdecimal() and len(words) == 3:
            fixed.add(int(words[0]))
        elif words and words[0].isdecimal():
            sums[-1][int(words[0])] = float(words[1])
    labels, reduced = sorted({k for r in records for m in r for k in m[3]} - fixed), []
    for record in records:
        local = np.array([[m[1].get(i, 0) / m[2] for i in range(1, 13)] for m in record])
        rest = np.array([[*(m[3].get(k, 0) / m[2] for k in labels), m[0] / m[2]] for m in record])
        assert np.linalg.matrix_rank(local) == 12
        reduced.append(rest - local @ np.linalg.lstsq(local, rest)[0])
    A, y = np.split(np.concatenate(reduced), [-1], axis=1)
    C = np.reshape([[row.get(k, 0) for k in labels] for row in sums], (-1, len(labels)))
    system = np.block([[A.T @ A, C.T], [C, np.zeros((len(C), len(C)))]])
    right = np.append(A.T @ y, [row["target"] for row in sums])
    best = np.linalg.solve(system, right)[: len(labels)]
    assert not linalg.null_space(C.T).size and all(set(row) <= {*labels, "target"} for row in sums)
    return dict(zip(labels, best, strict=True)), np.sum((y[:, 0] - A @ best) ** 2)


RULES = [{"dx": 1}, {"dx": 2}, {"dx": Z, "equals": 30}, {"dy": 1}, {"dy": Z}, {"rotation": 1}]


@pytest.mark.filterwarnings("ignore:Nothing determines")
@pytest.mark.parametrize(
    ("options", "dead"),
    [
        ({"fixed": (0, 5), "centre": (1, 2)}, []),
        ({"fixed": (0, 5), "parameters": PARAMETERS}, []),
        ({"constraints": RULES}, []),
        ({"constraints": RULES}, [3]),
        ({}, []),
    ],
)
def test_one_solution_of_the_mille_file_is_the_alignment(tmp_path, options, dead):
    """Shifts of 1 mm and turns of 10 mrad."""
    scatter, poses = SCATTER * np.array([1, 2, 0, 1, 1, 1]), np.zeros((6, 6))
    poses[1:5] = np.random.default_rng(1).choice([-1, 1], (4, 6)) * [1, 1, 1, 0.01, 0.01, 0.01]
    hits = telescope(150, poses, scatter=scatter, spread=0.005, holes=0.1)
    blank = np.where(np.isin(range(6), dead), np.nan, 0)
    arguments = (Hits(Z, hits.x + blank, hits.y + blank), SIGMA, scatter)
    solved, chi2 = solve_as_pede(*write_mille(tmp_path / "run.bin", *arguments, **options))
    result = align(*arguments, **options)
    assert len(solved) == np.sum((errors(result) > 0) & np.isfinite(errors(result)))
    for label, value in solved.items():
        plane, name = label // 10, PARAMETERS[label % 10 - 1]
        assert abs(value - getattr(result, name)[plane]) < 0.01 * result.error[name][plane]
    assert chi2 == pytest.approx(result.chi2, abs=0.02)


def test_steering_file(tmp_path):
    hits, rule = Hits(Z[:3], telescope(4).x[:, :3]), {"dx": [0, 1, -2.5], "equals": 0.5}
    _, steering = write_mille(tmp_path / "a.bin", hits, SIGMA, 0, fixed=[0], constraints=[rule])
    assert [row.split("  !")[0] for row in steering.read_text().splitlines() if row] == [
        *("Cfiles", "a.bin", "Parameter", "1 0.0 -1.0", "Constraint 0.5", "11 1", "21 -2.5"),
        *("entries 1", "hugecut 1e20", "method inversion 3 0.001", "end"),
    ]
    with pytest.warns(UserWarning, match="keeps them at zero: shear in x"):
        write_mille(tmp_path / "b.bin", hits, SIGMA, 0, fixed=[0])


RES = """ Parameter   ! first 3 elements per line are significant (if used as input)
         1      0.0000       -1.0000
         6      0.0000       -1.0000
        11    -0.25000E-01    0.0000      -0.25000E-01   0.30000E-03   0.900
        16     0.20000E-02    0.0000       0.20000E-02
"""


def test_the_result_of_pede_is_read_back(tmp_path):
    (path := tmp_path / "millepede.res").write_text(RES)
    result = read_millepede(path, centre=(1, 2))
    assert result.parameters == ("dx", "rotation")
    assert_array_equal(errors(result), [[0, 0], [3e-4, np.nan]])
    hits = result.correct(Hits([0, 10], [[4, 4]], [[7, 7]]))
    assert_allclose([hits.x[0], hits.y[0]], [[4, 4 - 0.025 - 0.01], [7, 7.006]])
    with pytest.raises(ValueError, match="centre: expected"):
        read_millepede(path)
    for row in ("17 0.0 0.0", "12 NaN 0.0", "12 0.1", "Cfiles"):
        path.write_text(RES + row)
        with pytest.raises(ValueError, match="line 6: expected a label"):
            read_millepede(path)
    path.write_text(RES.splitlines()[0])
    with pytest.raises(ValueError, match="got none"):
        read_millepede(path)


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ("   0.12000E+00                         300", np.nan),
        ("                                       300", np.nan),
        ("   0.12000E+00   0.38268E-03           300", 3.8268e-4),
        ("   0.12000E+00   0.38268E-03   0.900   300", 3.8268e-4),
    ],
)
def test_a_count_of_hits_is_no_error(tmp_path, columns, error):
    (path := tmp_path / "millepede.res").write_text(f"Parameter\n 1 0.12000E+00 0.0000{columns}\n")
    assert_array_equal(read_millepede(path).error["dx"], [error])


def test_two_results_in_one_file_are_refused(tmp_path):
    (path := tmp_path / "millepede.res").write_text(RES + RES.split("\n", 1)[1])
    with pytest.raises(ValueError, match="line 6: expected each label once"):
        read_millepede(path, centre=(0, 0))


def test_jobs_beyond_the_limits_are_refused(tmp_path):
    long = Hits(np.arange(3000.0), np.zeros((10, 3000)))
    with (tmp_path / "huge.res").open("wb") as file:
        file.truncate(10**7 + 1)
    for call in (
        lambda: align(long, SIGMA, SCATTER),
        lambda: align(telescope(3), SIGMA, SCATTER, constraints=[{"dx": 1}] * 10**5),
        lambda: estimate_widths(long),
        lambda: write_mille(tmp_path / "run.bin", long, SIGMA, SCATTER),
        lambda: read_millepede(tmp_path / "huge.res"),
        lambda: derivatives(np.zeros((10**5, 1)), np.zeros(10**5), 0, 0),
        lambda: Hits(Z, np.broadcast_to(0.0, (10**10, 6))),
    ):
        with pytest.raises(ValueError, match="expected at most"):
            call()


@pytest.mark.parametrize("existing", ["run.bin", "run.txt"])
def test_writing_never_overwrites(tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(FileExistsError):
        write_mille(tmp_path / "run.bin", telescope(3), SIGMA, SCATTER, fixed=(0, 5))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "mine"}


@pytest.mark.parametrize("name", ["run.txt", "my run.bin"])
def test_names_that_pede_would_misread(tmp_path, name):
    with pytest.raises(ValueError, match="path: expected"):
        write_mille(tmp_path / name, telescope(3), SIGMA, SCATTER)


@pytest.mark.parametrize("seed", range(24))
def test_widths_are_the_maximum_of_a_dense_likelihood_despite_wild_tracks(seed):
    rng = np.random.default_rng(seed)
    z, tracks = np.cumsum(10 ** rng.uniform(0.5, 2.5, rng.integers(5, 9))), rng.integers(12, 200)
    model = tk.line(z, 10 ** rng.uniform(-4, -1), 10 ** rng.uniform(-6, -2))
    x = tk.simulate(model, [0, 0], tracks=tracks, seed=seed).hits / rng.chisquare(3, (tracks, 1))
    x[0, rng.integers(len(z))] += 10 ** rng.uniform(0, 4)
    found = tk.alignment.estimate_widths(tk.Hits(z, x), tails=bool(seed % 3))
    blind = np.diff(np.diff(np.eye(len(z)), axis=0) / np.diff(z)[:, None], axis=0)
    kinks = blind @ (z[:, None] - z).clip(0)

    def cost(logs):
        sigma, scatter, nu = np.exp(logs)
        cov = sigma**2 * blind @ blind.T + scatter**2 * kinks @ kinks.T
        nu = np.clip(nu, 1, 1000) if seed % 3 else np.inf
        return -stats.multivariate_t(shape=cov, df=nu).logpdf(x @ blind.T).sum()

    ours = np.log(np.clip([found.sigma, found.scatter, found.nu], 1e-30, 1000))
    truth = np.log([model.sigma[0, 0], model.kicks[0, 0, 1], 3])
    best = optimize.minimize(cost, truth, method="Nelder-Mead", options={"maxfev": 300})
    assert cost(ours) < best.fun + 0.01


def test_widths_with_tails_refuse_mostly_perfect_tracks_and_the_advice_works():
    x = tk.simulate(tk.line(Z, SIGMA, SCATTER), [0, 0], tracks=300, seed=1).hits.copy()
    x[100:] = 0
    with pytest.raises(ValueError, match="perfectly straight.*without `tails`"):
        tk.alignment.estimate_widths(tk.Hits(Z, x), tails=True)
    core = tk.alignment.estimate_widths(tk.Hits(Z, x[:100]), tails=True)
    assert abs(core.sigma - SIGMA) < 3 * core.sigma_error
    assert 0 < tk.alignment.estimate_widths(tk.Hits(Z, x)).sigma < SIGMA
