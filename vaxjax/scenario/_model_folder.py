"""The files that go with a model file: the siblings that it imports, and the tables that it loads."""

import ast
import contextlib
import importlib.util
import json
import os
import re
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._compiler.own_code import opened_in, tables_named
from .._errors import warn


class ModelFolder:
    """`contents` holds each file as it was when it was first read.

    Code may name a table from the working folder, or in full. A copy of that code comes with a file
    `NAME.paths.json`, which says where each such name now leads, and is applied as the code is compiled.
    """

    def __init__(self, path: Path, source: bytes) -> None:
        self.path, self.main, self.contents = path, path.stem.replace(".", "_"), {path: source}
        self._tables: dict[str, Path] = {}
        self._map = path.with_suffix(".paths.json")
        self._moved: dict[str, str] = json.loads(self._read(self._map) or "{}")
        self._trees: dict[Path, ast.AST] = {}
        self._gather(path)

    def has_changed(self) -> bool:
        return any(
            _bytes(file) != content for file, content in self.contents.items() if file != self.path
        ) or any(_absolute(given) != file for given, file in self._tables.items())

    def is_sibling(self, name: str) -> bool:
        """Whether `import name` means something in this folder. A bare folder yields to a package."""
        if name == "vaxjax" or name in sys.stdlib_module_names or (file := self.find(name)) is None:
            return False
        return file in self.contents or not (name in sys.modules or importlib.util.find_spec(name))

    def find(self, name: str) -> Path | None:
        """The source of the module `name`, or its folder if it is a package without one."""
        if name == self.main:
            return self.path
        folder = self.path.parent.joinpath(*name.split("."))
        for file in (folder / "__init__.py", folder.parent / f"{folder.name}.py") if name else ():
            if self._read(file) is not None:
                return file
        is_folder = not name or any(folder in file.parents for file in self.contents) or folder.is_dir()
        return folder if is_folder else None

    def compiled(self, file: Path) -> types.CodeType:
        tree = ast.parse(self.contents[file], str(file))
        for text in _possible_paths(tree):
            if text.value in self._moved:
                text.value = f"{self.path.parent}{os.sep}{self._moved[text.value]}"
        return compile(tree, str(file), "exec", dont_inherit=True)

    def keep(self, tables: Mapping[str, Path], namespace: Mapping[str, Any]) -> None:
        """Note what a module read as it was run."""
        self._tables |= tables
        for value in (*namespace.values(), *self._texts()):
            self._tables |= tables_named(value, str(self.path))
        for file in self._tables.values():
            self._read(file)

    def files(self, namespaces: Sequence[dict[str, Any]]) -> dict[Path, bytes]:
        """All that a copy needs, with what the functions of these modules have read so far."""
        tables = dict(self._tables)
        for namespace in namespaces:
            for opened in list(opened_in(namespace).values()):
                tables |= opened
        files = {file: content for file in tables.values() if (content := _bytes(file)) is not None}
        moved = self._moved | dict(self._moves(tables))
        if inputs := next((it for it in self.path.parents if it.name == "inputs"), None):
            outside = [file for file in files if not file.is_relative_to(inputs)]
            if outside and (inputs.parent / "summary.json").exists():
                warn(f"The model read {outside[0]}, and not a copy in `inputs/`. It may have changed since.")
        paths = {self._map: json.dumps(moved, indent=2).encode()} if moved else {}
        return files | self.contents | paths

    def _moves(self, tables: Mapping[str, Path]) -> Iterator[tuple[str, str]]:
        """Each text in the code that begins the path of a table, and where it leads from this folder."""
        for text in self._texts():
            for given, file in tables.items():
                start = next((it for it in (text, os.path.normpath(text)) if given.startswith(it)), None)
                if start is not None and str(file).endswith(rest := given[len(start) :].replace("/", os.sep)):
                    with contextlib.suppress(ValueError):  # On Windows, it may be on another drive.
                        whole = os.path.relpath(file, self.path.parent)
                        place = whole.removesuffix(rest) if whole.endswith(rest) else None
                        if place is None:
                            place = os.path.relpath(str(file).removesuffix(rest), self.path.parent) + os.sep
                        yield text, place.replace(os.sep, "/")

    def _texts(self) -> list[str]:
        return [str(text.value) for tree in self._trees.values() for text in _possible_paths(tree)]

    def _gather(self, file: Path) -> None:
        """Read the siblings that `file` may import, even in a method that has not run yet."""
        # A mistake is reported if the file is run.
        with contextlib.suppress(SyntaxError, ValueError):
            self._trees[file] = ast.parse(self.contents[file])
        within = file.parent.relative_to(self.path.parent).parts
        for node in ast.walk(self._trees.get(file, ast.Pass())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                base = [*within[: len(within) - level + 1]] if level else []
                for alias in node.names:
                    parts = [*base, *(module.split(".") if module else ()), *alias.name.split(".")]
                    for count in range(len(parts) if level or self.is_sibling(parts[0]) else 0):
                        sibling = self.find(".".join(parts[: count + 1]))
                        if sibling in self.contents and sibling not in self._trees and sibling != file:
                            self._gather(sibling)

    def _read(self, file: Path) -> bytes | None:
        if file not in self.contents and (content := _bytes(file)) is not None:
            self.contents[file] = content
        return self.contents.get(file)


def _possible_paths(tree: ast.AST) -> Iterator[ast.Constant]:
    """Texts that look like a path or are used as the start of one, and not labels that resemble a name."""
    starts = set()
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=function, args=[first, *_]):
                if re.search(r"(Path|path\.join|open|loadtxt)$", ast.unparse(function)):
                    starts.add(first)
            case ast.JoinedStr(values=[first, *_, ast.Constant(value=str(last))]):
                if re.search(r"\.[a-zA-Z]\w*$", last):
                    starts.add(first)
            case ast.Constant(value=str(text)) if text:
                if node in starts or (text.strip("./\\") and re.search(r"[/\\]|.\.[a-zA-Z]\w*$", text)):
                    yield node


def _bytes(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except (OSError, ValueError):
        return None


def _absolute(given: str) -> Path:
    return Path(os.path.abspath(given))  # noqa: PTH100 - `resolve` would follow links.
