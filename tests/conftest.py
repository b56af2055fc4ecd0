"""The option --slow, which chooses between the two parts of the tests."""

import os

# The workers have a core each, so further threads in numpy or in a lesson's kernel only wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption(
        "--slow",
        action="store_true",
        help="run the slow tests (browsers, nbgrader, whole courses) in place of the quick ones",
    )


def pytest_collection_modifyitems(config, items):
    wanted = config.getoption("--slow")
    others = [item for item in items if bool(item.get_closest_marker("slow")) != wanted]
    items[:] = [item for item in items if bool(item.get_closest_marker("slow")) == wanted]
    config.hook.pytest_deselected(items=others)
