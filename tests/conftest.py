import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public visibility files. Tests that ask for it skip where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("TERCET_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no real visibilities: point TERCET_TEST_DATA at a folder that holds them")
    return folder
