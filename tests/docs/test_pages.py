import ast
import inspect
import re
import shlex

import pytest
import typer

import vaxjax as vx
from docs._tools import keys, pages
from vaxjax.cli._main import app


@pytest.mark.filterwarnings("default::vaxjax.VaxjaxWarning")
@pytest.mark.parametrize("page", [page for page in pages.PAGES if pages.blocks(page)], ids=pages.name_of)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("VAXJAX_DATA", raising=False)
    pages.run(page)


def shown(*languages):
    """The code on all pages, including that which is too slow to run here, or needs real data."""
    found = [block for page in pages.PAGES for block in pages.BLOCK.findall(page.read_text("utf-8"))]
    return [code for language, _, code in found if language in languages]


def test_every_call_shown_has_real_arguments():
    nodes = [node for code in shown("python", "py") for node in ast.walk(ast.parse(code))]
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    calls = [call for call in calls if re.fullmatch(r"vx\.\w+", ast.unparse(call.func))]
    assert calls
    for call in calls:
        if inspect.isfunction(function := eval(ast.unparse(call.func))):
            inspect.signature(function).bind(
                *call.args, **{word.arg: 0 for word in call.keywords if word.arg}
            )


def test_every_command_shown_has_real_flags():
    lines = [line for code in shown("sh") for line in code.replace("\\\n", " ").splitlines()]
    commands = typer.main.get_command(app).commands
    for line in (line for line in lines if line.startswith("vaxjax ")):
        _, name, *words = shlex.split(line, comments=True)
        flags = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= flags | {"--help"}, line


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


def test_the_list_of_keys_is_that_of_the_schema():
    assert keys.PAGE.read_text("utf-8") == keys.text(), "Run `python -m docs._tools.keys`."
