"""List the studies of a folder, or run one by name."""

import ast
import runpy
import sys
from pathlib import Path


def studies(folder: Path) -> dict[str, Path]:
    """Each script that is not private, under its dotted name. A `__main__.py` takes its folder's."""
    found = {}
    for path in folder.rglob("*.py"):
        name = ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__main__")
        if "._" not in f".{name}" and 'if __name__ == "__main__":' in path.read_text("utf-8"):
            found[name] = path
    return dict(sorted(found.items()))


def run(folder: Path) -> None:
    known, words = studies(folder), sys.argv[1:]
    if not words or words[0] in ("-h", "--help"):
        print(_listing(folder, known))
    elif words[0] not in known:
        print(f"There is no study `{words[0]}`.\n\n{_listing(folder, known)}", file=sys.stderr)
        sys.exit(2)
    elif {"-h", "--help"} & set(words) and "argparse" not in known[words[0]].read_text("utf-8"):
        print(_doc(known[words[0]]))
    else:
        sys.argv = words
        runpy.run_module(f"{folder.name}.{words[0]}", run_name="__main__", alter_sys=True)


def _listing(folder: Path, known: dict[str, Path]) -> str:
    width = max(map(len, known))
    lines = [f"  {name:{width}}  {_doc(path).splitlines()[0]}" for name, path in known.items()]
    return "\n".join([f"Usage: python -m {folder.name} NAME [--help]", "", *lines])


def _doc(path: Path) -> str:
    """Read without an import, which would be slow and may need an extra."""
    return ast.get_docstring(ast.parse(path.read_text("utf-8"))) or path.name
