"""Process-wide JAX settings: float64 and the compilation cache.

Nothing here imports JAX, so that the command line can answer `--help` at once.
"""

import os
import sys
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Where downloads and compiled programs are kept."""
    return Path(os.environ.get("VAXJAX_CACHE") or platformdirs.user_cache_dir("vaxjax"))


def programs_folder() -> Path | None:
    """Where programs are kept, or `None` if they are not."""
    folder = cache_folder() / "programs"
    return folder if not is_turned_off("VAXJAX_COMPILE_CACHE") and _is_writable(folder) else None


def configure() -> None:
    """Apply the settings, whether or not JAX has been imported."""
    _set_option("jax_enable_x64", True)
    if not _has_own_cache() and (programs := programs_folder()):
        _set_option("jax_compilation_cache_dir", str(programs))
        _set_option("jax_persistent_cache_min_compile_time_secs", 0.05)


def is_turned_off(variable: str) -> bool:
    return os.environ.get(variable, "").lower() in ("0", "false", "off", "no")


def _has_own_cache() -> bool:
    jax = sys.modules.get("jax")
    return bool(jax.config.jax_compilation_cache_dir if jax else os.environ.get("JAX_COMPILATION_CACHE_DIR"))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _set_option(name: str, value: object) -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(value)
