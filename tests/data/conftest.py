import pytest

from vaxjax.data import ReadOptions, load_region, read_observations


@pytest.fixture
def read(tmp_path):
    """Observations from the lines of a file, with `|` between them."""

    def read(lines, observe="deaths", ages=None, **options):
        (tmp_path / "data.csv").write_text(lines.replace("|", "\n"), "utf-8")
        return read_observations(tmp_path / "data.csv", observe, ages=ages, options=ReadOptions(**options))

    return read


@pytest.fixture
def load(tmp_path):
    """A region from the lines of its files, with `|` between them."""

    def load(options=None, **files):
        for name, lines in (
            {"population": "age,population|0-19,900|20+,100", "contacts": "8,1|9,2"} | files
        ).items():
            (tmp_path / f"{name}.csv").write_text(lines.replace("|", "\n"), "utf-8")
        return load_region(tmp_path, **options or {})

    return load
