"""Find the manual's pages, and run the code on one.

The `python` blocks of a page run in order, in the working folder. A block with a title is a file to write,
except that `title="run"` holds `vaxjax` commands. A `py` block is only shown. The tests leave out the
blocks below the comment `<!-- slow -->`, which run only when the pictures are drawn.
"""

import re
import shlex
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]
_FOLDERS = ("docs", "benchmarks", "inference")
PAGES = sorted([*ROOT.glob("*.md"), *(page for name in _FOLDERS for page in (ROOT / name).rglob("*.md"))])
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)(#[^)]*)?\)")


def name_of(page: Path) -> str:
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def links(page: Path) -> list[tuple[Path, str]]:
    """Each file of the repository that the page links to or shows, with the anchor if there is one."""
    found = LINK.findall(BLOCK.sub("", page.read_text("utf-8")))
    return [((page.parent / file).resolve() if file else page, anchor[1:]) for file, anchor in found]


def blocks(page: Path, slow: bool = False) -> list[tuple[str, str]]:
    """The title and the code of each block that runs."""
    text = page.read_text("utf-8")
    found = BLOCK.findall(text if slow else text.partition("<!-- slow -->")[0])
    return [(title, code) for language, title, code in found if language == "python" or title]


def run(page: Path, slow: bool = False) -> None:
    import matplotlib.pyplot as plt
    from typer.testing import CliRunner

    from vaxjax.cli._main import app

    plt.switch_backend("agg")
    shutil.copytree(ROOT / "examples", "examples")
    names = {"__name__": __name__}
    for title, code in blocks(page, slow):
        if title == "run":
            for line in code.replace("\\\n", " ").splitlines():
                done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
                print(done.output)
                if done.exit_code:
                    raise RuntimeError(f"`{line}` ended with status {done.exit_code}.") from done.exception
        elif title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code, "utf-8")
        else:
            exec(compile(code, str(page), "exec"), names)
    plt.close("all")
