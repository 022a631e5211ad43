import shutil
from pathlib import Path

import pytest

from benchmarks.speed._browser import explorer


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("explore")
    shutil.copy(Path(__file__).with_name("villages.py"), made)
    return made


@pytest.fixture(scope="session")
def address(folder):
    with explorer("villages.py:Villages", folder=folder) as found:
        yield found
