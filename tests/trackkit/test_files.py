"""A table as people save it reads like a clean one, and anything else is refused with its line."""

import csv
import gzip
import io
import re
import warnings
import zipfile
from ast import literal_eval
from itertools import combinations_with_replacement, permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ROOT, outside_file

import trackkit as tk
from trackkit.files import text

CLEAN = """track,plane,z,x,y
3,0,0,1.25,-0.5
3,1,150.5,1.5,-0.25
3,2,300,1.75,0.125
10,0,0,-2.5,4
10,2,300,-3.5,5
"""
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)
NUMBERS = np.loadtxt(ROWS, delimiter=",")


def saved(numbers=NUMBERS, **options):
    np.savetxt(file := io.StringIO(), numbers, **options)
    return file.getvalue()


IN_UNITS = saved(NUMBERS * [1, 1, 0.1, 1e3, 1e-3], delimiter=",")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{
        page: f"track,plane,z (cm),x (µm),y (m)\n{IN_UNITS}".encode(page)
        for page in ("cp1250", "cp1251", "cp1252", "cp1253", "utf-16-le")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join('"' + r.replace(";", '","') + '"' for r in GERMAN.split()),
    "separator line": "sep=;\n" + GERMAN,
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n") + "\x1a",
    "title": 'Run 7, "cold\n2024,5,6\ntrack z x of run 7\n\n' + CLEAN,
    "title that names columns": "track z x of run 7 on day 12\n" + CLEAN,
    "comments": f'# a "run\n{HEADER}\n# track z x\n{BODY}\n# end',
    "savetxt": saved(header="track plane z x y"),
    "savetxt with commas in the header": saved(header="Run 7\ntrack, plane, z, x, y"),
    "savetxt with commas in the rows": saved(header="track plane z x y", delimiter=","),
    "pandas": "\n".join([f",{HEADER}", *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "pandas again": "\n".join([f"Unnamed: 0,{HEADER}", *(f"0,{row}" for row in ROWS)]),
    "R": "\n".join([HEADER, *(f'"{i}",{row}' for i, row in enumerate(ROWS))]).replace(",", " "),
    "case and spelling": f"Track ID,LAYER,Z,X_pos,Y\n{BODY}",
    "column order": saved(NUMBERS[:, ::-1], header="y x z plane track"),
    "row order": "\n".join([HEADER, *ROWS[::-1]]),
    "no plane": saved(NUMBERS[:, [0, 2, 3, 4]], header="track z x y"),
    "other columns": "\n".join([f"{HEADER},x_true,note", *(f'{r},9,"a,\nb"' for r in ROWS)]),
    "units": f"track,plane,z/cm,x_um,y in metres\n{IN_UNITS}",
    "units and spaces": f"track plane z [cm] x (μm) y / m\n{IN_UNITS.replace(',', ' ')}",
    "row of units": f"{HEADER}\n,,cm,[micron],m\n{IN_UNITS}",
    "row of dashes": f"{HEADER}\n-,-,-,-,-\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty cells": CLEAN + "10,1,150.5,,",
    "words for missing": CLEAN + "10,1,,NaN,#N/A",
    "Markdown fence": f"```csv\n{CLEAN}```\n",
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode()),
    "float32": CLEAN.replace("10,2,300", "10,2,299.999969").replace("3,0,0,", "3,0,1.9e-6,"),
    "float32, no plane": CLEAN.replace("plane", "p").replace("3,2,300", "3,2,300.000031"),
    "ACTS": f"particle_id,geometry_id,tz,tx,ty\n{BODY}",
    "ACTS in capitals": f"PARTICLE_ID,GEOMETRY_ID,TZ,TX,TY\n{BODY}",
    "slopes": "\n".join([f"{HEADER},tx,ty,tz,x1,y2", *(f"{row},7,8,9,5,6" for row in ROWS)]),
    "one event": "\n".join([f"event,{HEADER}", *(f"5,{row}" for row in ROWS)]),
    "wide": "track,z0 [cm],z1/mm,z_10 [m],x0/mm,x1/mm,x_10/mm,y0/mm,y1/mm,y_10/mm\n"
    "10,0,,0.3,-2.5,,-3.5,4,,5\n3,0,150.5,0.3,1.25,1.5,1.75,-0.5,-0.25,0.125",
    "DataFrame": pd.read_csv(io.StringIO(CLEAN)),
    "DataFrame with an index": pd.read_csv(io.StringIO(CLEAN), index_col=["track", "plane"]),
    "DataFrame with gaps": pd.read_csv(io.StringIO(CLEAN + "10,1,,,")).convert_dtypes(),
}


def read(content, **options):
    return tk.read_hits(content.encode() if isinstance(content, str) else content, **options)


@pytest.mark.parametrize("form", SAME)
def test_reads_like_the_clean_file(form):
    hits = read(SAME[form])
    assert hits.track.tolist() == [3, 10] and hits.sigma_x is None
    assert_allclose(hits.z, [0, 150.5, 300], rtol=1e-14)
    assert_allclose(hits.x, [[1.25, 1.5, 1.75], [-2.5, np.nan, -3.5]], rtol=1e-14)
    assert_allclose(hits.y, [[-0.5, -0.25, 0.125], [4, np.nan, 5]], rtol=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "3,1,150.5,9,9", "line 7: track 3 has a second hit .* line 3"),
        (CLEAN + "4,7,300,9,9", "line 7: plane 7 has the same z as plane 2 in line 4"),
        (CLEAN + "\n\n4,1,150.5,about 9,9", "line 9: .* number for x, got 'about 9'"),
        (CLEAN + "4,1,150.5,1_0,9", "line 7: .* got '1_0'"),
        (CLEAN + "4,1,150.5,9,inf", "line 7: .* finite number for y"),
        (CLEAN + "4,1,150.5,9", "line 7: expected 5 cells"),
        (CLEAN + "4,1,150,5,9,9", "line 7: expected 5 cells.*decimal mark"),
        (CLEAN + '4,1,150.5,"9,9\n5,1,150.5,9,9', "line 7: .*quotation marks"),
        (CLEAN + ",1,150.5,9,9", "line 7: .* for track, got an empty cell"),
        (CLEAN + "#N/A,1,150.5,9,9", "line 7: .* for track, got '#N/A'"),
        (CLEAN + "1O,1,150.5,9,9", "line 7: expected a number, as in the other rows"),
        (CLEAN + "4,5,,9,9", "line 7: expected a number for z"),
        (CLEAN + CLEAN, "line 7: .* got 'z'"),
        (GERMAN + "4;1;150,5;1.250;9", "line 7: .* decimal mark ',' for x"),
        ("track,z,x\na,0,1\nb,5,2\nTotal,5,3", "line 4: .*totals"),
        ('track,z,x\na,0,1\n"a\x1b[0m",5,2', "line 3: .*control characters"),
        ('track,z,x\n1,0,"1\n2"', "line 2: expected a finite number for x"),
        ("track,z,x\n1,0 cm,1", "line 2: .* for z, got '0 cm'.*unit in the heading"),
        ("track,z/mm,x/µm\n1,0,1\n".encode() + b"\xe9", "line 3: expected utf-8"),
        ("track,z,x\n1,0,1,5\n1,9,2,5", "line 2: expected 3 cells"),
        ("track\tz\tx\n1\t0\t1,250", "line 2: .* one meaning.*decimal=','"),
        ("track;z;x\n1;1.500;7", "line 2: .* one meaning"),
        ("track,z,,x\n1,0,5,", "line 2: expected a heading above '5'"),
        ("track,z,x\n1,0,1\n1,150,1\n2,150.001,1", "line 4: z = 150.001 is very close"),
        ("track,z,x\n1,0,\n", "line 2: expected a number in some row for x"),
        ("track,z,x [px]\n1,0,1", "line 1, column x: .* units .* got 'px'"),
        ("track,z,x,y_px\n1,0,1,1", "line 1, column y: .* got 'px'"),
        ("track,z,x [um]\n1,0,1", "line 1: expected a unit for z too"),
        ("# all lengths in cm\n" + CLEAN, "line 1: expected units in the header"),
        ("track,z,x,X\n1,0,1,2", "line 1: expected one column for x"),
        ("track,z,x,ex\n1,0,1,.1\n1,5,1,0", "line 3: expected a positive error"),
        ("track,z,x,ey\n1,0,1,.1", "line 1: expected a column y"),
        ("Run 7\nevent,z,x\n1,0,1", "line 2: expected a header with a column for track"),
        (BODY, "line 1: expected a header"),
        (HEADER, "line 1: expected rows"),
        ("", "empty file"),
        (b"PK\x03\x04\x14\0", "workbook"),
        (gzip.compress(CLEAN.encode())[:-9], "gzip file, got a damaged one"),
        ("plane,track,z,x\n0,1,0,1\n0,2,5,1\n0,3,,1", "line 4: .* for z.*several"),
        (b"\xd0\xcf\x11\xe0\xa1", "workbook"),
        (b"track,z,x\n1,\0,1", "line 2: .*binary"),
        (CLEAN.encode("utf-16")[:-1], "line 6: expected utf-16"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refuses_with_the_line_and_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous():
    assert read("track\tz\tx\n1\t0\t1,250", decimal=",").x == 1.25
    hits = read("track,z,x [um]\n1,2,3", unit="cm")
    assert (hits.z, hits.x) == (20, 0.003)
    names = {"track": "Event", "x": "u_cm", "y": "v"}
    hits = read("event,z [m],x,u_cm,v (cm)\n1,2,3,4,5", columns=names)
    assert (hits.z, hits.x, hits.y) == (2000, 40, 50)


@pytest.mark.parametrize(
    "options",
    [{"unit": "ft"}, {"decimal": ";"}, {"encoding": "klingon"}]
    + [{"columns": c} for c in ({"t": "x"}, ["x"], {"x": None}, {"x": 3}, {"x": ("u", "v")})]
    + [{"columns": {"track": 0, "z": 2, "x": x}} for x in (2, 5, -1, "x")],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}: expected"):
        read(CLEAN, **options)


PLAIN = "track,z,x\n1,0,1.5\n1,20,2.5"
NO_HEADER = "1\t0\t1.5\n1\t20\t2.5"
STAGGERED = "track,plane,z,x\n" + "\n".join(
    f"{t + 1},0,0,1.5\n{t + 1},1,{20 + t / 100:.2f},2.5" for t in range(17)
)
# A table, its message, and what it asks for: to replace some text, or to pass arguments. A heading
# stands for the `columns=` that the message itself prints.
ADVICE = [
    (PLAIN.replace("track", "id"), "pass columns=", "id"),
    (PLAIN.replace("track", "id"), "rename the heading", ("id", "track")),
    (PLAIN.replace("x", "x_reco"), "if that is no unit", "x_reco"),
    (PLAIN.replace("x", "x [px]"), "Convert the column", ("px", "mm")),
    (NO_HEADER, "no header, pass column numbers", ""),
    (NO_HEADER.replace("\n", "\t7\n") + "\t7", "no header", ""),
    ("track,z,x,X\n1,0,1.5,7\n1,20,2.5,7", "Rename one, or pass", ""),
    ("track,z,x,X\n1,0,1.5,7\n1,20,2.5,7", "Rename one", ("X", "u")),
    ("track,z,x,ey\n1,0,1.5,7\n1,20,2.5,7", "Add it, or pass", ""),
    ("track,z,x,ex\n1,0,1.5,7\n1,20,2.5,0", "Mend it, or pass", ""),
    ("track,z,x,day\n1,0,1.5,1\n1,20,2.5,1\n1,0,9,2", "tells the tracks apart", "day"),
    (
        "track,z,x,day,evt\n1,0,1.5,1,1\n1,20,2.5,1,1\n1,0,9,2,1\n1,0,9,2,2",
        "tells the tracks apart",
        "day",
    ),
    (PLAIN + "\n4.50367E+15,0,1", "Use the original", (r"4.50367E\+15", "4503668346847232")),
    (PLAIN + "\n1,0,9", "Keep one row", ("\n1,0,9", "")),
    ("track,z,x,plane\n1,0,1.5,a\n1,20,2.5,b\n2,0,1,c", "to join them", ""),
    (PLAIN + "\n2,20.001,1", "write the same z", ("20.001", "20")),
    ("track,z,x,p\n1,0,1.5,0\n1,20,2.5,1\n2,20.01,1,1", "add a column 'plane'", (",p", ",plane")),
    ("x0,x1,z0,w\n1.5,2.5,0,20", "Add the columns z_1", ("w", "z_1")),
    ("track,z,x [um]\n1,0,1500\n1,20,2500", "pass unit=", {"unit": "mm"}),
    ("track,z,x [um]\n1,0,1500\n1,20,2500", r"as in 'z \[mm\]'", ("z", "z [mm]")),
    ("in cm\ntrack,z,x\n1,0,.15\n1,2,.25", "pass unit=", {"unit": "cm"}),
    ("track;z;x\n1;0;1.500\n1;20;2.500", "pass decimal='.'", {"decimal": "."}),
    ("track;z;x\n1;0;1,5\n1;20;2.5", "one mark throughout", (",", ".")),
    ("track,z,x\n1,0,1,5\n1,20,2,5", "semicolons", (r",(?!5)", ";")),
    (PLAIN + "\n2,0", "write nan", ("2,0$", "2,0,nan")),
    (PLAIN.replace("20", "20 mm"), "Write it plainly", (" mm", "")),
    (PLAIN + "\nsum,20,4", "Delete rows of totals", ("sum.*", "")),
    ("track,z,x,plane\n1,0,1.5,7\n1,20,2.5,", "Every row needs one. Or pass", ""),
    ("track,z,x,event\n1,0,1.5,7\n1,20,2.5,7\n1,0,9,", "Every row needs one", (",$", ",8")),
    ("track,z,x,plane\n1,0,1.5,a\n1,20,2.5,b\n2,20,1,c", "its own z", ("2,20", "2,30")),
    (
        "track,z,x,ey\n1,0,1.5,7\n1,20,2.5,7",
        "Add it",
        (r"(ey|7)\b", lambda m: f"{m[1][-1]},{m[1]}"),
    ),
    ("track,z,x,ex\n1,0,1.5,7\n1,20,2.5,0", "Mend it", (",0$", ",7")),
    (
        "track,z [um],x [um]\n1,0,1500\n1,20000,2500".replace("500", ".500").replace(",", ";"),
        "groups thousands",
        (r"\.", ""),
    ),
    ("track,z,x\n1,0,1.5\n1,20,2.5\n2,0", "Keep the separator", ("2,0$", "2,0,")),
    (PLAIN.replace("20", '"20'), "Close or delete", ('"', "")),
    (PLAIN.replace("20", '"20'), "Close or delete", ('"20', '"20"')),
    (PLAIN.replace("track", "track,").replace("1,", "1,7,"), "Add one", ("track,", "track,n")),
    (STAGGERED, "same z for all the hits of a plane", (r",20\.\d+,", ",20,")),
    (STAGGERED, "split the file", (r"(?s)\n2,.*", "")),
    (PLAIN + "\n,20,4", "Every row needs one", ("\n,", "\n2,")),
]


@pytest.mark.filterwarnings("ignore:Plane 1 has more than one z")
@pytest.mark.parametrize(("content", "advice", "remedy"), ADVICE, ids=[a[1] for a in ADVICE])
def test_following_the_advice_leads_to_a_read(content, advice, remedy):
    with pytest.raises(ValueError, match=advice) as refusal:
        read(content)
    if isinstance(remedy, str):
        printed = re.search("columns=({.*})", str(refusal.value))[1]
        remedy = {"columns": literal_eval(printed.replace("its heading", remedy))}
    hits = read(content, **remedy) if isinstance(remedy, dict) else read(re.sub(*remedy, content))
    assert_allclose([hits.z[:2], hits.x[0, :2]], [[0, 20], [1.5, 2.5]])


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("hits.csv", content)
    return packed.getvalue()


def array_file(numbers):
    np.save(file := io.BytesIO(), numbers)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "advice", "remedy"),
    [
        (zipped(CLEAN), "unpack", lambda data: zipfile.ZipFile(io.BytesIO(data)).read("hits.csv")),
        (
            array_file(NUMBERS),
            "Save the table as CSV",
            lambda data: saved(np.load(io.BytesIO(data)), header=HEADER, delimiter=","),
        ),
        (SAME["gzip"][:-9], "Copy it again", lambda _: SAME["gzip"]),
        (
            f"track,plane,z (cm),x (µm),y (m)\n{IN_UNITS}".encode() + b"# caf\xe9",
            "as CSV in UTF-8",
            lambda data: data.decode(errors="replace"),
        ),
        (CLEAN + "\n" * 200, "lines, got more. Split", lambda content: content[:200]),
        (CLEAN + " " * 2000, "text, got more. Split", lambda content: content[:200]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_saved_as_advised_is_read(content, advice, remedy, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINES", 150)
    monkeypatch.setattr(text, "MAX_BYTES", 2000)
    with pytest.raises(ValueError, match=advice):
        read(content)
    assert_allclose(read(remedy(content)).x, read(CLEAN).x)


def test_columns_counted_from_one():
    with pytest.raises(ValueError, match="Count the columns from 0"):
        read(NO_HEADER, columns={"track": 1, "z": 2, "x": 3})
    assert read(NO_HEADER, columns={"track": 0, "z": 1, "x": 2}).x.tolist() == [[1.5, 2.5]]


@pytest.mark.parametrize("cells", [("7,7", "7,7"), ("7,", ","), ("sum,a", "sum,a"), ("7,1", "7,2")])
def test_events_matter_only_where_a_label_comes_again(cells, recwarn):
    content = "track,z,x,event,evt_id\n1,0,1.5,{}\n1,20,2.5,{}".format(*cells)
    hits = read(content)
    assert hits.track.tolist() == [1] and hits.x.tolist() == [[1.5, 2.5]]
    assert len(recwarn) == (cells[0] != cells[1])


def test_a_track_in_two_events_is_split_or_kept_as_advised():
    content = "track,z,x,event\n1,0,1.5,7\n1,20,2.5,8"
    with pytest.warns(UserWarning, match="several events") as caught:
        read(content)
    split, keep = re.findall("{.*?}", str(caught[0].message).replace("its heading", "event"))
    assert read(content, columns=literal_eval(split)).track.tolist() == ["7_1", "8_1"]
    with warnings.catch_warnings(action="error"):
        assert read(content, columns=literal_eval(keep)).track.tolist() == [1]


def test_text_in_place_of_a_path():
    with pytest.raises(ValueError, match=r"Pass text.encode\(\)"):
        tk.read_hits(PLAIN)
    assert tk.read_hits(PLAIN.encode()).planes == 2


def test_columns_by_number_keep_the_units_of_a_header():
    hits = read("a,b_cm,c_mm,d\n1,2,3,0\n1,2,4,1", columns={"track": (0, 3), "z": 1, "x": 2})
    assert hits.z == 20 and hits.x.tolist() == [[3], [4]]
    frame = pd.DataFrame(NUMBERS)
    assert_array_equal(read(frame, columns={"track": 0, "z": 2, "x": 3}).x, read(CLEAN).x)


def test_a_wide_table_has_a_track_in_each_row():
    header = "event_number,x_dut_0,x_dut_1,z_dut_0,z_dut_1,xerr_dut_0,xerr_dut_1"
    hits = read(f"{header}\n8,500,700,0,9000,4,5\n8,,200,,9000,,6", unit="um")
    assert_allclose(hits.z, [0, 9])
    assert_allclose(hits.x, [[0.5, 0.7], [np.nan, 0.2]])
    assert_allclose(hits.sigma_x, [[0.004, 0.005], [np.nan, 0.006]])


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ("event,track", None),
        ("particle_id_pv,particle_id_part", None),
        ("a,b", {"track": ["a", "b"]}),
    ],
)
def test_several_columns_name_a_track(keys, columns, tmp_path):
    hits = read(f"{keys},z,x\n10,1,0,1\n2,1,0,2\n2,3,0,3\n2,1,5,4", columns=columns)
    assert hits.track.tolist() == ["02_1", "02_3", "10_1"]
    assert_array_equal(hits.x, [[2, 4], [3, np.nan], [1, np.nan]])
    assert_array_equal(tk.read_hits(tk.write_tracks(tmp_path / "t.csv", hits)).x, hits.x)


def test_errors_that_were_never_filled():
    with pytest.warns(UserWarning, match="Every sigma_x is zero"):
        assert read("track,z,x,xerr\n1,0,1,0\n1,5,2,0.0").sigma_x is None


def test_staggered_sensors_keep_their_own_z():
    rows = [
        f"{t},{k},{z + t},{(z + t) * t / 100}" for t in (1, 2) for k, z in enumerate((0, 30, 70))
    ]
    with pytest.warns(UserWarning, match="more than one z"):
        hits = read("\n".join(["track,plane,z,x", *rows]))
    assert_allclose(tk.fit(tk.line(hits.z, 0.01, 0), hits.x).state[:, 0, 1], [0.01, 0.02])
    with pytest.raises(ValueError, match="16 z in a plane"):
        read("track,plane,z,x\n" + "\n".join(f"{t},0,{t},0" for t in range(17)))


BARREL = """particle_id,x,y,z,volume_id,layer_id
4,0,250,50,13,2
4,0,31,6,8,2
4,1,69,14,8,10
5,-32,0,-9,8,2
5,-70,2,-21,8,10
5,-251,9,-75,13,2
"""


@pytest.mark.parametrize("content", [BARREL, BARREL.replace("particle_id", "hit_id")])
def test_a_barrel_is_sent_to_the_call_that_reads_it(content):
    with pytest.raises(ValueError, match="barrel.*tk.read_events"):
        read(content)
    (event,) = tk.read_events(content.encode())
    assert event.number == 0 and event.layer.tolist() == [2, 0, 1, 0, 1, 2]
    assert_array_equal(event.points, np.loadtxt(content.split()[1:], delimiter=",")[:, 1:4])
    assert np.array_equal(event.particle, [4, 4, 4, 5, 5, 5] if content == BARREL else None)


def test_events_are_sorted_and_keep_their_layers():
    content = b"event,layer,x,y,z,particle\n10,3,9,0,1,-1\n2,0,3,0,2,7\n10,0,0,3,3,8"
    first, second = tk.read_events(content, unit="cm")
    assert (first.number, second.number) == (2, 10)
    assert second.points.tolist() == [[90, 0, 10], [0, 30, 30]]
    assert second.layer.tolist() == [3, 0] and second.particle.tolist() == [-1, 8]
    for old, new, message in [(b"10,3", b"10,-3", "from 0"), (b",9,", b",,", "number for x")]:
        with pytest.raises(ValueError, match=f"line 2: .*{message}"):
            tk.read_events(content.replace(old, new))
    with pytest.raises(ValueError, match="Delete the row"):
        tk.read_events(content + b"\n2,1,,,,7")


def test_discs_and_planes_are_no_layers_of_a_barrel():
    disc = "\n".join(f"{r},{r},0,600,9,2" for r in range(40, 160, 20))
    with pytest.warns(UserWarning, match="6 hits on discs"):
        assert tk.read_events((BARREL + disc).encode())[0].layer.tolist() == [2, 0, 1, 0, 1, 2]
    planes = f"{BARREL.split()[0]}\n{disc}".encode()
    with pytest.raises(ValueError, match="tk.read_hits"):
        tk.read_events(planes)
    assert tk.read_hits(planes).tracks == 6


def test_errors_are_converted_and_shared():
    hits = read("track,z/mm,x/mm,y/mm,sigma/um,y_err/um\n1,0,1,2,4,8\n1,5,,2,,9")
    assert_allclose(hits.sigma_x, [[0.004, np.nan]])
    assert_allclose(hits.sigma_y, [[0.008, 0.009]])
    assert read("track,z,x,y,sigma_y\n1,0,1,,").y is None


def test_labels_keep_their_identity():
    def labels(*names):
        return read("track,z,x\n" + "\n".join(f"{name},0,1" for name in names)).track.tolist()

    assert labels(2**60 + 1, 2**60) == [2**60, 2**60 + 1]
    assert labels("1.10", "1.1") == ["1.1", "1.10"]
    assert labels("pion", "müon") == ["müon", "pion"]


def test_a_guessed_code_page_warns_only_where_it_matters():
    content = "track,z,x\nмюон,0,1".encode("cp1251")
    assert read(content, encoding="cp1251").track == "мюон"
    with pytest.warns(UserWarning, match="encoding="):
        read(content)


def test_the_telescope_by_path_and_by_bytes():
    path = ROOT / "notebooks" / "data" / "telescope_uncut.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=1).reshape(-1, 6, 6)
    for source in (path, str(path), memoryview(path.read_bytes())):
        hits = tk.read_hits(source)
        assert_array_equal(np.stack([hits.x, hits.y], axis=-1), rows[..., 3:5])


def test_size_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="at most 200 MB"):
        tk.read_hits(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="at most 5,000,000 lines"):
        read(b"\n" * (text.MAX_LINES + 1))
    with pytest.raises(ValueError, match="tracks times planes"):
        read("track,z,x\n" + "\n".join(f"{i},{i},0" for i in range(5000)))


def test_the_limit_is_on_the_unpacked_text(monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="MB of text, got more"):
        read(gzip.compress((CLEAN + "\n" * 1000).encode()))


PERIGEE = np.array([0.1, -20.0, 2.0, 0.5, -0.4])
COV = (0.7 * np.eye(5) + 0.3) * np.outer(*2 * [[0.02, 0.1, 1e-3, 2e-3, 0.01]])
UNITS = {"length_unit": "cm", "momentum_unit": "MeV", "angle_unit": "deg", "reference": (1, 2, 3)}


def perigee_file(perigee=PERIGEE, cov=COV, d0="d0 [cm]"):
    """One track in `UNITS`, with the lower triangle of its covariance."""
    scale = np.array([0.1, 0.1, 180 / np.pi, 180 / np.pi, 1e-3])
    names, pairs = ["d0", "z0", "phi", "theta", "qop"], combinations_with_replacement(range(5), 2)
    cells = dict(zip([d0, "Z0", "phi", "theta", "q/p (1/MeV)"], perigee * scale, strict=True))
    cells |= {f"cov_{names[j]}_{names[i]}": cov[i, j] * scale[i] * scale[j] for i, j in pairs}
    return f"{';'.join(cells)}\n{';'.join(map(str, cells.values()))}".replace(".", ",").encode()


def test_perigees_are_converted():
    tracks = tk.read_perigees(perigee_file(), **UNITS)
    assert_allclose(tracks.perigees, [PERIGEE])
    assert_allclose(tracks.covs, [COV])
    assert_allclose(tracks.reference, [10, 20, 30])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (perigee_file(), {"angle_unit": "rad"}, "line 2: .* theta.*angle_unit"),
        (perigee_file(), {"momentum_unit": "GeV"}, "line 1: expected qop in terms of GeV"),
        (perigee_file(), {"momentum_unit": "kg"}, "momentum_unit: .*MeV"),
        (perigee_file(), {"reference": (0, 0)}, "reference: expected"),
        (perigee_file(d0="d0 [mm]"), {}, "line 1: expected d0 in terms of cm"),
        (perigee_file(d0="ip"), {}, "line 1: .* column for d0"),
        (perigee_file(PERIGEE * [1, np.nan, 1, 1, 1]), {}, "line 2: expected a number for z0"),
        (perigee_file(cov=-COV), {}, "line 2: expected a positive variance"),
        (perigee_file(cov=COV * (5 - 4 * np.eye(5))), {}, "line 2: .* positive definite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_perigees_are_refused_with_the_cause(content, options, message):
    with pytest.raises(ValueError, match=message):
        tk.read_perigees(content, **UNITS | options)


def test_perigees_are_read_after_the_advice():
    def refused(content, advice, **options):
        with pytest.raises(ValueError, match=advice):
            tk.read_perigees(content, **UNITS | options)

    refused(perigee_file(), "pass angle_unit='deg'", angle_unit="rad")
    refused(perigee_file(), "Pass the file's own units", length_unit="mm")
    refused(perigee_file(), "expected all three", reference=None)
    assert_allclose(tk.read_perigees(perigee_file(), **UNITS).covs, [COV])

    tight = (1e-6 * np.eye(5) + 1) * np.outer(*2 * [np.sqrt(np.diag(COV)) / 7])
    header, row = perigee_file(cov=tight).decode().replace(",", ".").split("\n")
    short, long = (";".join(f"{float(c):.{n}g}" for c in row.split(";")) for n in (3, 12))
    refused(f"{header}\n{short}".encode(), "Write more digits")
    assert_allclose(tk.read_perigees(f"{header}\n{long}".encode(), **UNITS).covs, [tight])


def test_perigees_as_acts_writes_them():
    names = ["d0", "z0", "phi", "theta", "qop"]
    row = {"trackId": 0, **dict(zip(names, PERIGEE, strict=True))}
    row |= {f"var_{name}": COV[i, i] for i, name in enumerate(names)}
    row |= {f"cov_{names[i]}{names[j]}": COV[i, j] for i, j in permutations(range(5), 2)}
    frame = pd.DataFrame([row])
    tracks = tk.read_perigees(frame.to_csv(index=False).encode())
    assert_allclose(tracks.perigees, [PERIGEE])
    assert_allclose(tracks.covs, [COV])
    units = {"length_unit": "mm", "momentum_unit": "GeV", "reference": (0, 0, 0)}
    frame = frame.drop(columns="trackId")
    with pytest.raises(ValueError, match="expected all three"):
        tk.read_perigees(frame)
    with pytest.raises(ValueError, match="symmetric"):
        tk.read_perigees(frame.assign(cov_d0phi=0), **units)
    frame = frame.rename(columns={"var_phi": "vp"})
    with pytest.raises(ValueError, match="pass columns={'cov_phi_phi': 'its heading'}"):
        tk.read_perigees(frame, **units)
    assert_allclose(tk.read_perigees(frame, **units, columns={"cov_phi_phi": "vp"}).covs, [COV])


def test_the_acts_table_gives_its_vertex():
    path = outside_file("vertexing_event_mu20_tracks.csv")
    event = tk.read_perigees(path, length_unit="mm", momentum_unit="MeV", reference=(-0.5, -0.5, 0))
    own = [2, 7, 54, 56, 68, 89, 94, 102, 112, 116, 118, 120, 124, 129, 163, 190, 217, 218, 220]
    own += [225, 228, 235, 238, 241, 247, 262, 263, 265, 295, 304]
    vertex = tk.vertex.fit(event.perigees[own], event.covs[own], field=2.0)
    assert event.perigees[0, 4] == pytest.approx(0.211658)
    assert_allclose(vertex.position + event.reference, [-0.5041, -0.4737, -105.278], atol=6e-4)
    assert vertex.chi2 == pytest.approx(49.0, abs=0.1)


def test_written_tracks_hold_the_fit_and_read_back(tmp_path):
    hits = read(CLEAN + "11,0,0,1,1")
    fit = tk.fit(tk.parabola(hits.z, 0.1, 1e-3), hits.x)
    path = tk.write_tracks(tmp_path / "t.csv", hits, fit, tk.fit(tk.line(hits.z, 1, 0), hits.y))
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert len(rows) == 9 and rows[4]["x [mm]"] == rows[4]["fit_x_ndf"] == ""
    assert float(rows[4]["fit_y_position [mm]"]) == pytest.approx(4 + 150.5 / 300)
    assert float(rows[1]["fit_x_curvature_error [1/mm]"]) == fit.error[0, 1, 2]
    assert rows[0]["fit_y_ndf"] == "1"
    again = tk.read_hits(path)
    for name in ("z", "x", "y", "track"):
        assert_array_equal(getattr(again, name), getattr(hits, name))


def test_writing_never_overwrites(tmp_path):
    (tmp_path / "t.csv").write_text("mine")
    names = [tk.write_tracks(tmp_path / "t.csv", read(CLEAN)).name for _ in range(2)]
    assert names == ["t-2.csv", "t-3.csv"] and (tmp_path / "t.csv").read_text() == "mine"


def test_a_written_name_is_no_formula(tmp_path):
    path = tk.write_tracks(tmp_path / "t.csv", tk.Hits([0], [[1], [2]], track=["=1+1", "a,b"]))
    assert tk.read_hits(path).track.tolist() == ["'=1+1", "a,b"]


def test_a_fit_of_other_hits_writes_nothing(tmp_path):
    hits = read(CLEAN)
    with pytest.raises(ValueError, match="x: expected the fit of 2 tracks"):
        tk.write_tracks(tmp_path / "t.csv", hits, tk.fit(tk.line(hits.z, 1, 0), hits.x[0]))
    assert not list(tmp_path.iterdir())
