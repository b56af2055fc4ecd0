"""Building a book without its frames, and reading it as a student would."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect

from trackkit_lab.course import book, check_cells, editions, lessons


def build_main_paths(scratch, wanted, pyodide):
    """The book of these lessons' main paths, without the panels, whose frames take minutes."""
    files = dict(lessons.data_files())
    for path in lessons.find(None, wanted):
        notebook = editions.source(path)
        notebook.cells = [c for c in editions.main_path(notebook) if not _is_only_a_panel(c)]
        files[path.name] = lessons.encode(notebook)
    lessons.create_all(scratch / "course", files)
    quiet = lambda *progress: None
    book.build(scratch / "site", scratch / "course", None, quiet, pyodide, manual=False)
    return scratch / "site"


def _is_only_a_panel(cell):
    return editions.shows_panel(cell) and len(check_cells.statements(cell)) == 1


def solutions(lesson):
    """The cells with a solution and a check, on a lesson's main path."""
    cells = editions.main_path(editions.source(lesson))
    return [cell for cell, _ in editions.exercises(cells) if editions.callers(cell, "check")]


class _QuietHandler(SimpleHTTPRequestHandler):
    def end_headers(self):
        self.send_header("Access-Control-Allow-Origin", "*")  # as a public distribution does
        super().end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def served(folder):
    """The address of a plain web server for the folder."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_QuietHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def start_check(exercise, code):
    exercise.get_by_role("textbox").fill(code)
    exercise.get_by_role("button", name="Check").click()


def check(exercise, code):
    """Type an answer, press Check, and return what the page then says below the editor."""
    start_check(exercise, code)
    expect(exercise.get_by_role("button", name="Stop")).to_be_hidden(timeout=180_000)
    return exercise.locator(".status").text_content() or exercise.locator(".verdict").inner_text()
