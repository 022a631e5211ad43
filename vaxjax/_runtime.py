"""Process-wide JAX settings: float64, the CPU fast path and the compilation cache.

Nothing here imports JAX, so that the command line can answer `--help` at once.
"""

import importlib.util
import mmap
import os
import sys
from pathlib import Path

import platformdirs

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold"
# Library fusions cannot sit inside a one-kernel loop.
_NO_LIBRARY_FUSION = "xla_cpu_experimental_ynn_fusion_type"

_fast_path_off: str | None = "vaxjax has not been configured"


def cache_folder() -> Path:
    """Where downloads and compiled programs are kept."""
    return Path(os.environ.get("VAXJAX_CACHE") or platformdirs.user_cache_dir("vaxjax"))


def fast_path_off() -> str | None:
    """Why time loops are not compiled as one kernel, or `None` if they are."""
    return _fast_path_off


def configure() -> None:
    """Apply the settings, whether or not JAX has been imported."""
    global _fast_path_off
    _fast_path_off = _turn_on_fast_path()
    _set_option("jax_enable_x64", True)
    programs = cache_folder() / "programs"
    if not _opted_out("VAXJAX_COMPILE_CACHE") and not _has_own_cache() and _is_writable(programs):
        _set_option("jax_compilation_cache_dir", str(programs))
        _set_option("jax_persistent_cache_min_compile_time_secs", 0.05)


def with_fast_flags(flags: str, offered: set[str]) -> str:
    """`flags` plus those of ours that this jaxlib offers. The user's own values win."""
    words = flags.split()
    if _ONE_KERNEL not in flags:
        option = f"{_ONE_KERNEL}=1000000000"
        theirs = [word for word in words if word.startswith(_EXTRA_OPTIONS)]
        words = [word for word in words if word not in theirs]
        words.append(_EXTRA_OPTIONS + ",".join([*(word[len(_EXTRA_OPTIONS) :] for word in theirs), option]))
    if _NO_LIBRARY_FUSION in offered and _NO_LIBRARY_FUSION not in flags:
        words.append(f"--{_NO_LIBRARY_FUSION}=")
    return " ".join(words)


def _turn_on_fast_path() -> str | None:
    if _opted_out("VAXJAX_FAST"):
        return "VAXJAX_FAST is 0"
    flags = os.environ.get("XLA_FLAGS", "")
    bridge = sys.modules.get("jax._src.xla_bridge")
    if getattr(bridge, "_backends", None):
        return None if _ONE_KERNEL in flags else "JAX was in use before vaxjax was imported"
    offered = _offered_flags()
    if _ONE_KERNEL not in offered:
        return "this jaxlib lacks the XLA option that it needs"
    os.environ["XLA_FLAGS"] = with_fast_flags(flags, offered)
    return None


def _offered_flags() -> set[str]:
    """Which flags the installed jaxlib knows. XLA aborts on any other, so look in its binary."""
    spec = importlib.util.find_spec("jaxlib")
    if spec is None or spec.origin is None:
        return set()
    binaries = [path for path in Path(spec.origin).parent.iterdir() if path.is_file()]
    binary = max(binaries, key=lambda path: path.stat().st_size)
    memo = cache_folder() / f"xla-flags-{binary.stat().st_size}"
    if memo.is_file() and (remembered := set(memo.read_text().split())):
        return remembered
    with binary.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        offered = {flag for flag in (_ONE_KERNEL, _NO_LIBRARY_FUSION) if content.find(flag.encode()) >= 0}
    if _is_writable(memo.parent):
        try:
            memo.write_text(" ".join(sorted(offered)))
        except OSError:  # A full disk only costs the next start another search.
            return offered
    return offered


def _opted_out(variable: str) -> bool:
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
