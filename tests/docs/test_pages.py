import re

import pytest

import vaxjax as vx
from docs._tools import pages


@pytest.mark.filterwarnings("default::vaxjax.VaxjaxWarning")
@pytest.mark.parametrize("page", [page for page in pages.PAGES if pages.blocks(page)], ids=pages.name_of)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("VAXJAX_DATA", raising=False)
    pages.run(page)


@pytest.mark.parametrize("page", pages.PAGES, ids=pages.name_of)
def test_links_lead_somewhere(page):
    for target, anchor in pages.links(page):
        assert target.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_reference_lists_the_public_names():
    lines = (pages.ROOT / "docs/reference/python.md").read_text("utf-8").splitlines()
    first_cells = " ".join(line.split("|")[1] for line in lines if line.startswith("|"))
    assert set(re.findall(r"`vx\.(\w+)", first_cells)) == set(vx.__all__)
