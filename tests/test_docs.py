"""The `python` blocks of a page run in order. A block with a title is a file, or commands to run."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import vaxjax as vx
from vaxjax.cli._main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page):
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] == "python" or block[1]]


@pytest.mark.filterwarnings("default::vaxjax.VaxjaxWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("VAXJAX_DATA", raising=False)
    names = {"__name__": __name__}
    for _, title, code in blocks(page):
        if title == "run":
            for line in code.splitlines():
                done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, done.output
        elif title:
            Path(title).write_text(code, "utf-8")
        else:
            exec(compile(code, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_lists_the_public_names():
    rows = [
        line.split("|")[1] for line in (ROOT / "docs/api.md").read_text("utf-8").splitlines() if "|" in line
    ]
    assert set(re.findall(r"`vx\.(\w+)`", " ".join(rows))) == set(vx.__all__)
