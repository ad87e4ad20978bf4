"""The host on the PYNQ-Z2's software: Python 3.10, numpy 1.21, pynq 3.0.1 and no numba."""

import json
import subprocess

import pytest

from support import board_image, fixed_search

pytestmark = [pytest.mark.qualify, pytest.mark.timeout(3600)]


@pytest.fixture(scope="module")
def on_board(tmp_path_factory):
    """Runs that environment's Python, and returns what it prints."""
    folder = tmp_path_factory.mktemp("board")
    base = board_image.find_python() or pytest.skip("needs Python 3.10, on PATH or in pyenv")
    python = board_image.create(base, folder / "venv")

    def run(*arguments):
        done = subprocess.run([python, *arguments], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_environment_is_the_board_s(on_board):
    assert on_board("-V").startswith("Python 3.10.")
    listed = json.loads(on_board("-m", "pip", "list", "--format", "json"))
    versions = {each["name"]: each["version"] for each in listed}
    assert (versions["numpy"], versions["pynq"]) == ("1.21.5", "3.0.1")
    assert not {"numba", "pyuvdata"} & set(versions)


@pytest.mark.parametrize("engine", ["cpu", "rtl"])
def test_a_search_finds_the_same_candidates(on_board, engine):
    expected = fixed_search.search(engine)
    found = json.loads(on_board(fixed_search.__file__, engine))
    for candidates in (expected, found):
        assert [each.pop("verdict") for each in candidates] == ["trigger", "trigger"]
    assert found == [pytest.approx(each, rel=1e-3) for each in expected]


def test_the_driver_passes_the_selftest(on_board):
    on_board("-m", "tercet", "selftest", "--engine", "rtl")


@pytest.mark.parametrize("link", ["serial", "katcp"])
def test_the_live_path_triggers_over_the_links_that_need_a_library(on_board, link):
    on_board("-m", "tercet", "demo", "--link", link, "--out", link)
