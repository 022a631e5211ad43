"""The explorer as a user starts it, and a real browser to look at it. The tests use these too."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox will not start as root.
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in _QUIET]
        yield playwright.chromium.launch(
            executable_path=find_chromium(), args=flags, chromium_sandbox=not is_root
        )


@contextlib.contextmanager
def explorer(*arguments: str, folder: Path | None = None) -> Iterator[str]:
    """The address of `vaxjax explore`, which is then stopped."""
    command = [
        sys.executable,
        "-c",
        "from vaxjax.cli import main; main()",
        "explore",
        *arguments,
        "--no-browser",
    ]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            if not (address := process.stdout.readline().strip()):
                raise RuntimeError(f"The explorer ended with the status {process.wait()}.")
            yield address
        finally:
            # A job in the background ignores Ctrl-C, and so do its children.
            process.terminate()
