import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Workers take files in this order, then all others. One compiles the Verilog while another compiles
# the kernels, so each is done once; and only short files are left for the end.
FIRST = (
    "tests/sim/test_rtl.py",
    "tests/host/api/",
    "tests/host/imaging/search/",
    "tests/test_tutorial.py",
    "tests/hls/",
    "tests/firmware/",
    "tests/sim/",
    "tests/host/cli/",
    "tests/host/run/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*map(item.nodeid.startswith, FIRST), True].index(True))


@pytest.fixture(scope="session")
def real_data():
    """The folder of public visibility files. Tests that ask for it skip where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TERCET_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real visibilities: point TERCET_TEST_DATA at a folder that holds them")
    return folder


@pytest.fixture
def traceable_buffers(monkeypatch):
    """tracemalloc sees what numpy allocates, but not huge pages that are mapped directly."""
    monkeypatch.setattr("tercet.core.buffers._HUGE_PAGE", 2**62)
