"""MkDocs hooks that let the same Markdown serve the repository and the site.

Pages outside `docs/` and the programs that pages link to join the site, and links follow them. The comment
`<!-- docstrings -->` becomes the docstrings of the names in the table above it, and of any that it
lists after a colon. `<!-- help -->` becomes each command's own help.
"""

import posixpath
import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

sys.path.insert(0, str(Path(__file__).parents[2]))
from docs._tools import pages

_LISTED = {".py": "python", ".toml": "toml", ".cff": "yaml"}
_ORIGINS: dict[str, Path] = {}


def _address(path: Path) -> str:
    """Where a file of the repository stands among the site's sources."""
    address = path.relative_to(pages.ROOT).as_posix().removeprefix("docs/")
    return f"{address}.md" if path.suffix in _LISTED else address


def on_files(files: Files, config: MkDocsConfig) -> Files:
    shown = [page for page in pages.PAGES if page != pages.ROOT / "README.md"]
    for path in {*shown, *(target for page in shown for target, _ in pages.links(page))}:
        address = _address(path)
        _ORIGINS.setdefault(address, path)
        if not path.is_file() or files.get_file_from_path(address):
            continue
        if path.suffix in _LISTED:
            listing = f"# {path.name}\n\n````{_LISTED[path.suffix]}\n{path.read_text('utf-8')}````\n"
            files.append(File.generated(config, address, content=listing))
        else:
            files.append(File.generated(config, address, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    origin = _ORIGINS[page.file.src_uri]
    if origin.suffix != ".md":
        return markdown

    markdown = markdown.replace(' title="run"', "")
    if "<!-- help -->" in markdown:
        markdown = markdown.replace("<!-- help -->", _help())

    def moved(link: re.Match[str]) -> str:
        target = (origin.parent / link[1]).resolve()
        if not target.is_file():
            return link[0]
        address = posixpath.relpath(_address(target), posixpath.dirname(page.file.src_uri) or ".")
        return f"]({address}{link[2] or ''})"

    return re.sub(
        r"((?:^\|.*\n)+)\n<!-- docstrings:?(.*)-->", _docstrings, pages.LINK.sub(moved, markdown), flags=re.M
    )


def _docstrings(table: re.Match[str]) -> str:
    first_cells = " ".join(row.split("|")[1] for row in table[1].splitlines())
    names = re.findall(r"`(?:vx|vaxjax)\.([\w.]+)`", first_cells) + table[2].split()
    return table[1] + "".join(f"\n::: vaxjax.{name}\n" for name in names)


def _help() -> str:
    from typer.testing import CliRunner

    from vaxjax.cli._main import app

    sections = ["## Every flag"]
    for command in (command.name or "" for command in app.registered_commands if not command.hidden):
        shown = CliRunner().invoke(app, [command, "--help"], prog_name="vaxjax").output
        sections.append(f"### `vaxjax {command}`\n\n```text\n{shown}```")
    return "\n\n".join(sections)
