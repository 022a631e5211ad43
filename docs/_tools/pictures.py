"""Draw the manual's pictures: `python -m docs._tools.pictures [PAGE ...]`, with names such as `guides/axes`.

A page that shows `img/NAME.png` gets it from its own program, which saves a figure as `NAME.png`.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import matplotlib.style
from PIL import Image

from vaxjax.plots import COLOURS

from . import pages

_WIDEST = 1200
# So that a page's own plots look like the reports', with no styling in its program.
_STYLE = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "legend.frameon": False,
}


def shrink(drawn: Path, kept: Path) -> None:
    """A plot has few colours, and a palette makes it several times smaller."""
    picture = Image.open(drawn).convert("RGB")
    picture.thumbnail((_WIDEST, 4 * _WIDEST), Image.Resampling.LANCZOS)
    picture.quantize(96, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(kept, optimize=True)


def draw(page: Path, pictures: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, folder)
        pages.run(page, slow=True)
        sys.path.remove(folder)
        for picture in pictures:
            if Path(picture.name).exists():
                shrink(Path(picture.name), picture)


def main(names: list[str]) -> None:
    known = {pages.name_of(page): page for page in pages.PAGES if pages.blocks(page, slow=True)}
    if stray := set(names) - set(known):
        sys.exit(f"No page with code is called {', '.join(stray)}. The pages are {', '.join(known)}.")
    matplotlib.style.use(_STYLE)
    for name in names or known:
        pictures = [target for target, _ in pages.links(known[name]) if target.suffix == ".png"]
        if pictures or names:
            start = time.process_time()
            draw(known[name], pictures)
            print(f"== {name}: {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
