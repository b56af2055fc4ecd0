"""A collider's files, as TrackML and ACTS write them, reach `reconstruct` and `match` whole."""

import re
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from oracles import ROOT

import trackkit as tk
from trackkit.finding import match

RADII = [32.3, 72.1, 116.1, 172.1, 260.3, 360.2, 500.1, 660.1, 820.0, 1020.2]
GROUPS = [4, 4, 2]
SIGMA = np.repeat([[0.0144, 0.0144], [0.346, 0.0231], [3.118, 0.0346]], GROUPS, axis=0)
VOLUME = np.repeat([8, 13, 17], GROUPS)
WITHIN_VOLUME = np.array([2, 4, 6, 8, 2, 4, 6, 8, 2, 4])
# For the end caps at +z: their volume, the z of their discs, and their range of radii.
END_CAPS = [(9, [600, 700, 820, 960], (30, 175)), (14, [1220, 1500, 1800], (240, 700))]


@pytest.fixture(scope="module")
def event():
    """The course's first event, with noise and end caps added. Discs have the layer -1."""
    table = pd.read_csv(ROOT / "notebooks/data/quiet_hits.csv.gz", nrows=600).query("event == 0")
    table = table.assign(volume_id=VOLUME[table.layer], layer_id=WITHIN_VOLUME[table.layer])
    rng = np.random.default_rng(1)
    table.loc[table.particle == table.particle.max(), "particle"] = -1
    discs = []
    for volume, places, radii in END_CAPS:
        for k, z in enumerate(places):
            point = rng.uniform(*radii, 8) * np.exp(2j * np.pi * rng.random(8))
            disc = {"x": point.real, "y": point.imag, "z": z + rng.choice([-2.0, 2.0], 8)}
            labels = {"layer": -1, "particle": 99, "volume_id": volume, "layer_id": 2 * k + 2}
            discs.append(pd.DataFrame(disc | labels))
    table = pd.concat([table.drop(columns="event"), *discs]).sample(frac=1, random_state=1)
    return table.assign(hit_id=np.arange(1, len(table) + 1)).reset_index(drop=True)


def barcode(particle):
    """Vertex 1, and the particle's number in bits 24 to 39; 0 for noise."""
    return np.where(particle < 0, 0, 2**52 + particle * 2**24)


def as_trackml(event):
    hits = event[["hit_id", "x", "y", "z", "volume_id", "layer_id"]].assign(module_id=1)
    truth = event[["hit_id"]].assign(particle_id=barcode(event.particle))
    truth = truth.assign(tx=event.x, ty=event.y, tz=event.z, tpx=1.0, tpy=1.0, tpz=1.0, weight=0)
    return hits, truth.sample(frac=1, random_state=2)


def as_acts(event):
    particle = event.particle.clip(0)
    pieces = {"pv": np.sign(particle), "sv": 0, "part": particle, "gen": 0, "subpart": 0}
    table = pd.DataFrame({f"particle_id_{name}": value for name, value in pieces.items()})
    geometry = event.volume_id * 2**56 + event.layer_id * 2**36 + event.hit_id * 2**8
    return table.assign(geometry_id=geometry, tx=event.x, ty=event.y, tz=event.z, tt=0.0, index=0)


def read_with_discs(*arguments, **options):
    with pytest.warns(UserWarning, match="hits on discs") as caught:
        (result,) = tk.read_events(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return result


@pytest.mark.parametrize("form", ["TrackML", "TrackML, joined", "ACTS", "ACTS, packed"])
def test_files_reach_the_finder_and_its_score(event, form):
    hits, truth = as_trackml(event)
    packed = as_acts(event).iloc[:, 5:].assign(particle_id=barcode(event.particle))
    if form == "TrackML":
        read = read_with_discs(hits, truth=truth)
    else:
        tables = {"TrackML, joined": hits.merge(truth), "ACTS": as_acts(event)}
        read = read_with_discs(tables.get(form, packed))
    barrel = event[event.layer >= 0]
    assert_array_equal(read.points, barrel[["x", "y", "z"]])
    assert_array_equal(read.layer, barrel.layer)
    assert_array_equal(read.particle, np.where(barrel.particle < 0, -1, barcode(barrel.particle)))

    thickness = np.repeat([0.017, 0.024, 0.03], GROUPS)
    detector = tk.helix.cylinders(RADII, 2.0, SIGMA, thickness=thickness)
    found = tk.finding.reconstruct(detector, read.points, read.layer)
    score = match(found.index, read.particle, np.unique(read.particle))
    plain = match(found.index, barrel.particle, sorted(set(barrel.particle) - {-1}))
    assert score.efficiency == plain.efficiency > 0.7


def test_the_measurements_of_acts_are_read(event):
    names = {f"t{axis}": f"global_{axis}" for axis in "xyz"}
    read = read_with_discs(as_acts(event).iloc[:, 5:].rename(columns=names))
    assert_array_equal(read.layer, event.layer[event.layer >= 0])
    assert read.particle is None


@pytest.mark.filterwarnings("ignore:.*hits on discs")
@pytest.mark.parametrize("renumbered", [0, 100], ids=["TrackML's volumes", "other volumes"])
@pytest.mark.parametrize("hits", [1, 2, 3, 5])
def test_sparse_discs_are_no_layers(event, hits, renumbered):
    barrel = event[event.layer >= 0]
    discs = event[event.layer < 0].groupby(["volume_id", "layer_id"]).head(hits)
    table = pd.concat([barrel, discs])[["x", "y", "z", "volume_id", "layer_id"]]
    (read,) = tk.read_events(table.assign(volume_id=table.volume_id + renumbered))
    assert_array_equal(read.layer, barrel.layer)


def test_a_lone_forward_track_is_read_with_a_doubt():
    with pytest.warns(UserWarning, match="Volume 3 has too few hits to tell"):
        (read,) = tk.read_events(b"volume,layer,x,y,z\n3,1,45,0,600\n3,2,52,0,700")
    assert read.layer.tolist() == [0, 1]


def test_truth_that_does_not_belong_is_refused(event):
    hits, truth = as_trackml(event[event.layer >= 0])
    for arguments, message in [
        ((hits, truth[1:]), r"^line \d+: expected a hit that the truth has"),
        ((hits, pd.concat([truth, truth])), r"^truth: line \d+: expected one row for each hit"),
        ((hits, hits), "^truth: line 1: .* column for particle, .* rename the heading.$"),
        ((hits, truth.assign(particle_id=None)), "^truth: .* Every row needs one.$"),
        ((hits.drop(columns="hit_id"), truth), "expected a column hit_id"),
        ((pd.concat([hits, hits]), truth), "comes again in the same event"),
    ]:
        with pytest.raises(ValueError, match=message):
            tk.read_events(arguments[0], truth=arguments[1])


def test_joined_files_are_told_apart_by_their_event(event):
    hits, truth = as_trackml(event[event.layer >= 0])
    with pytest.warns(UserWarning, match="comes again in the same event"):
        tk.read_events(pd.concat([hits, hits]))
    both = pd.concat([hits.assign(event=1), hits.assign(event=2)])
    truths = pd.concat([truth.assign(event=2, particle_id=5), truth.assign(event=1, particle_id=4)])
    first, second = tk.read_events(both, truth=truths)
    assert (set(first.particle), set(second.particle)) == ({4}, {5})


def test_advice_names_a_call_that_reads_the_file(event):
    hits, truth = as_trackml(event)
    for reader in (tk.read_hits, tk.read_events):
        with pytest.raises(ValueError, match=r"read_events\(hits_file, truth=this_file\)"):
            reader(truth)
    for table in (hits, as_acts(event)):
        with pytest.raises(ValueError, match="Read a barrel's hits with tk.read_events"):
            tk.read_hits(table)
        assert len(read_with_discs(table).points) == np.sum(event.layer >= 0)

    unnamed = event[event.layer >= 0][["particle", "x", "y", "z", "layer"]]
    unnamed.columns = ["track", "x", "y", "z", "shell"]
    with pytest.raises(ValueError, match="read_events.*{'layer': 'its heading'}"):
        tk.read_hits(unnamed)
    assert len(tk.read_events(unnamed, columns={"layer": "shell"})) == 1
    with pytest.raises(ValueError, match="column for track") as refusal:
        tk.read_hits(b"id,z,x\n1,0,1")
    assert "read_events" not in str(refusal.value)

    planes = "id,layer,x,y,z\n" + "\n".join(f"{i},0,{i},0,600" for i in range(1, 9))
    with pytest.raises(ValueError, match="read_hits") as refusal:
        tk.read_events(planes.encode())
    printed = re.search("columns=({.*})", str(refusal.value))[1].replace("its heading", "id")
    assert tk.read_hits(planes.encode(), columns=literal_eval(printed)).tracks == 8


def test_runs_keep_their_events_and_tracks_apart():
    rows = b"1,1,0,30,0,0\n1,1,1,70,0,9\n2,1,0,0,30,0\n2,1,1,0,70,9"
    for header, columns in [
        (b"run,event", None),
        (b"Run No,evt", None),
        (b"a,b", {"event": ("a", "b")}),
    ]:
        events = tk.read_events(header + b",layer,x,y,z\n" + rows, columns=columns)
        assert [(e.number, len(e.points)) for e in events] == [("1_1", 2), ("2_1", 2)]
    assert [e.number for e in tk.read_events(b"run,a,layer,x,y,z\n" + rows)] == [1, 2]
    assert [e.number for e in tk.read_events(b"event,run,layer,x,y,z\n" + rows)] == [1, 2]
    assert tk.read_hits(b"run,track,plane,x,y,z\n" + rows).track.tolist() == ["1_1", "2_1"]
    # These two have no plane in common, so only the run can tell that they are two.
    assert tk.read_hits(b"run,track,z,x\n1,7,0,1\n2,7,50,2").tracks == 2
    all_three = b"run,event,track,z,x\n1,1,1,0,1\n1,2,1,0,2\n2,1,1,0,3"
    assert tk.read_hits(all_three).track.tolist() == ["1_1_1", "1_2_1", "2_1_1"]


def test_perigees_of_several_events_give_a_warning():
    names = ["d0", "z0", "phi", "theta", "qop"]
    row = dict.fromkeys(names, 1.0) | {f"cov_{a}_{b}": float(a == b) for a in names for b in names}
    table = pd.DataFrame([row, row]).assign(event=[1, 2])
    units = {"length_unit": "mm", "momentum_unit": "GeV", "reference": (0, 0, 0)}
    with pytest.warns(UserWarning, match="several events"):
        tk.read_perigees(table, **units)
    assert len(tk.read_perigees(table, **units, columns={"event": None, "run": None}).covs) == 2


def test_zero_is_a_particle_outside_trackml():
    (read,) = tk.read_events(b"layer,x,y,z,particle_id\n0,30,0,0,0\n0,0,30,0,1")
    assert read.particle.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("first", "second"), [(7, 9), (2**63 + 5, 2**63 + 6), (2**64 - 1, 3), ("pion", "muon")]
)
def test_labels_of_any_kind_are_matched(first, second):
    labels = [first] * 3 + [second] * 3
    rows = [f"{i % 3},{30 + 40 * (i % 3)},0,0,{label}" for i, label in enumerate(labels)]
    (read,) = tk.read_events("\n".join(["layer,x,y,z,particle", *rows]).encode())
    assert read.particle.tolist() == labels
    kinds = [labels, read.particle]
    if isinstance(first, int):
        kinds.append(np.array(labels, dtype=np.uint64))
    for particle in kinds:
        score = match([[0, 1, 2], [2, 3, -1]], particle, [first, second])
        assert score.particle.tolist() == [first, -1] and score.found.tolist() == [True, False]


def test_noise_and_repeats_do_not_count_in_the_efficiency():
    particle = [7, 7, 7, 2**63, 2**63, 2**63, -1, -2]
    score = match([[0, 1, 2], [6, 7, -1]], particle, wanted=[-2, -1, 7, 7, 7, 2**63])
    assert (score.efficiency, score.fake_rate) == (0.5, 0.5)
    assert score.found.tolist() == [False, False, True, True, True, False]
    assert np.isnan(match([[0, 1, 2]], ["a"] * 3, wanted=[]).efficiency)


@pytest.mark.parametrize(
    ("particle", "wanted", "message"),
    [
        (None, [1], "particle: .*truth="),
        (np.full(3, 2.0**60), [1], "particle: .*floats round"),
        ([1.5, 1, 1], [1], "particle: expected whole numbers"),
        ([1, 1, 1], ["1"], "wanted: expected numbers"),
        ([[1, 1, 1]], [1], "particle: expected shape"),
        (np.broadcast_to(1, 10**9), [1], "particle: expected at most"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_labels_that_cannot_be_matched_are_refused(particle, wanted, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        match([[0, 1, 2]], particle, wanted)
