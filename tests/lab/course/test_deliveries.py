"""Whose each file is, in the forms that platforms and students deliver."""

import io
import zipfile

import pytest

from trackkit_lab.course import lessons
from trackkit_lab.course.command import main
from trackkit_lab.course.grading import deliveries, feedback, roster
from trackkit_lab.course.grading.deliveries import Owner
from trackkit_lab.course.grading.records import Sheet

STEMS = ["01-flea", "02-line"]


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


ADA = Owner("Ada Lovelace", "4713")
FORMS = {
    "Moodle, folders": (
        ADA,
        "Ada Lovelace_4713_assignsubmission_file/01-flea.ipynb",
        "Ada Lovelace_4713_assignsubmission_file_/more/02-line.ipynb",
        "Ada Lovelace_4713_assignsubmission_onlinetext/onlinetext.html",
    ),
    "Moodle, flat": (
        ADA,
        "Ada Lovelace_4713_assignsubmission_file_01-flea (1).ipynb",
        "Ada Lovelace_4713_assignsubmission_file_my_2_line.ipynb",
    ),
    "Canvas": (
        Owner("lovelaceada", "340934"),
        "lovelaceada_340934_208490901_01-flea-1.ipynb",
        "lovelaceada_LATE_340934_208490902_02_2027_line.ipynb",
        "lovelaceada_340934_208490903_plot.png",
        "lovelaceada_340934_text.html",
    ),
    "Canvas, anonymous": (
        Owner("anon_x7Kq2"),
        "anon_x7Kq2_208490901_01-flea.ipynb",
        "LATE_anon_x7Kq2_208490902_02-line.ipynb",
    ),
    "nbgrader": (
        Owner("ada"),
        "ada/week-1/01-flea.ipynb",
        "ada/week-1/02-line.ipynb",
        "ada/week-1/timestamp.txt",
        "ada/week-1/.ipynb_checkpoints/01-flea-checkpoint.ipynb",
    ),
    "flat names": (Owner("Łukasz"), "Łukasz_01-flea (1).ipynb", "02-line_Łukasz-Copy1.ipynb"),
}


@pytest.mark.parametrize("packing", ["folder", "zip", "zip of a folder", "zip in a folder"])
@pytest.mark.parametrize("form", FORMS)
def test_one_student_is_one_row(tmp_path, form, packing):
    owner, *names = FORMS[form]
    files = {name: name.encode() for name in names}
    place, contents = {
        "folder": ("in", {f"in/{name}": content for name, content in files.items()}),
        "zip": ("in.zip", {"in.zip": zipped(files)}),
        "zip of a folder": ("in.zip", {"in.zip": zipped({f"in/{k}": v for k, v in files.items()})}),
        "zip in a folder": ("in", {"in/submissions.zip": zipped(files)}),
    }[packing]
    lessons.create_all(tmp_path, contents)
    found, loose = deliveries.collect(tmp_path / place, STEMS)
    assert list(found) == [owner] and loose == []
    assert sorted(found[owner].files.values()) == sorted(name.encode() for name in names[:2])


def test_a_students_zip_is_read_and_never_unpacked(tmp_path):
    names = ["week\\01-flea.ipynb", "../../02-line.ipynb", "/tmp/a.ipynb", "__MACOSX/._a.ipynb"]
    files = {
        "in/ada/week.zip": zipped(dict.fromkeys(names, b"{}")),
        "in/bo.zip": b"PK, cut short",
        "in/notes.txt": b"",
    }
    lessons.create_all(tmp_path, files)
    (tmp_path / "in/cy").mkdir()
    before = sorted(tmp_path.rglob("*"))
    found, loose = deliveries.collect(tmp_path / "in", STEMS)
    assert sorted(tmp_path.rglob("*")) == before
    assert len(found[Owner("ada")].files) == 3 and found[Owner("cy")].files == {}
    assert "bo.zip cannot be read" in found[Owner("bo")].flags[0] and loose == ["notes.txt"]


def test_a_large_zip_is_flagged_and_its_small_notebooks_count(tmp_path, monkeypatch):
    monkeypatch.setattr(deliveries, "LIMIT_MB", 1)
    inside = {"01-flea.ipynb": b"{}", "02-line.ipynb": bytes(2 * 10**6)}
    lessons.create(tmp_path / "ada.zip", zipped(inside))
    delivery = deliveries.collect(tmp_path, STEMS)[0][Owner("ada")]
    assert list(delivery.files) == ["ada.zip/01-flea.ipynb"]
    assert "holds 2 MB; the limit is 1 MB" in delivery.flags[0]
    assert "02-line.ipynb is not read" in delivery.flags[1]


@pytest.mark.parametrize(
    "content",
    [
        "Ada Lovelace\nÉmile Borel\nEmmy Noether\n".encode(),
        "First name;Last name\nAda;Lovelace\nÉmile;Borel\nEmmy;Noether".encode("cp1252"),
        "Identifier,Full name\nParticipant 7,Ada Lovelace\nParticipant 8,Émile Borel\n"
        "Participant 9,Emmy Noether".encode("utf-8-sig"),
    ],
)
def test_a_roster_names_the_rows_and_who_is_missing(tmp_path, content):
    (tmp_path / "roster.csv").write_bytes(content)
    owners = [Owner("lovelaceada", "7"), Owner("emile_borel"), Owner("guest")]
    names = roster.match(owners, roster.read(tmp_path / "roster.csv"))
    assert list(names.rows.values()) == ["Ada Lovelace", "Émile Borel", "guest"]
    assert (names.missing, names.strangers) == (["Emmy Noether"], [Owner("guest")])


def test_namesakes_get_a_row_and_a_page_each():
    rows = roster.match([Owner("Wei Li", "1"), Owner("Wei Li", "2")], []).rows
    assert list(rows.values()) == ["Wei Li (1)", "Wei Li (2)"]
    pages = feedback.pages([Sheet(name, [], [], []) for name in ("Ada", "ada", "../ada")])
    assert len({str(path).lower() for path in pages}) == 3
    assert all(len(path.parts) == 2 for path in pages)


def test_a_dry_run_shows_who_has_which_file_and_runs_nothing(course, tmp_path, edit, capsys):
    main(["lab", str(tmp_path / "in/ada"), "--from", str(course), "--no-launch"])
    witness = tmp_path / "ran"
    edit(tmp_path / "in/ada/01-one.ipynb", "answer = None", f"open({str(witness)!r}, 'w')")
    (tmp_path / "roster.txt").write_text("Ada\nBo\n")
    capsys.readouterr()
    words = ["grade", tmp_path / "in", "--from", course, tmp_path / "marks", "--dry-run"]
    assert main([*map(str, words), "--roster", str(tmp_path / "roster.txt")]) == 0
    said = capsys.readouterr().out
    assert said == "Ada\n    01-one: ada/01-one.ipynb (1 answered)\nMissing: Bo.\n"
    assert not witness.exists() and not (tmp_path / "marks").exists()
