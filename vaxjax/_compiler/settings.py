"""Process-wide JAX settings: float64, the CPU fast path and the compilation cache.

Nothing here imports JAX, so that the command line can answer `--help` at once.
"""

import contextlib
import importlib.util
import mmap
import os
import subprocess
import sys
from pathlib import Path

import platformdirs

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_ONE_KERNEL = "xla_cpu_small_while_loop_byte_threshold"
_OPTIMISATION = "xla_backend_optimization_level"
_FLAGS = {
    # Library fusions cannot sit inside a one-kernel loop.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Together these compile a third sooner, and the loops over ages run faster too.
    "xla_cpu_use_fusion_emitters": "false",
    _OPTIMISATION: "1",
}

_fast_path_off: str | None = "vaxjax has not been configured"


def cache_folder() -> Path:
    """Where downloads and compiled programs are kept."""
    return Path(os.environ.get("VAXJAX_CACHE") or platformdirs.user_cache_dir("vaxjax"))


def programs_folder() -> Path | None:
    """Where programs are kept, or `None` if they are not."""
    folder = cache_folder() / "programs"
    return folder if not _opted_out("VAXJAX_COMPILE_CACHE") and _is_writable(folder) else None


def fast_path_off() -> str | None:
    """Why time loops are not compiled as one kernel, or `None` if they are."""
    return _fast_path_off


def configure() -> None:
    """Apply the settings, whether or not JAX has been imported."""
    global _fast_path_off
    _fast_path_off = _turn_on_fast_path()
    _set_option("jax_enable_x64", True)
    if not _has_own_cache() and (programs := programs_folder()):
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
    words += [f"--{name}={value}" for name, value in _FLAGS.items() if name in offered and name not in flags]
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
    if any(map(importlib.util.find_spec, ("jax_plugins", "libtpu"))):
        # It would also apply to an accelerator, whose compiler needs a higher level.
        offered.discard(_OPTIMISATION)
    os.environ["XLA_FLAGS"] = with_fast_flags(flags, offered)
    return None


def _offered_flags() -> set[str]:
    """Which of our options the installed jaxlib knows, remembered on disk."""
    spec = importlib.util.find_spec("jaxlib")
    if spec is None or spec.origin is None:
        return set()
    binaries = [path for path in Path(spec.origin).parent.iterdir() if path.is_file()]
    binary = max(binaries, key=lambda path: path.stat().st_size)
    memo = cache_folder() / f"xla-options-{binary.stat().st_size}"
    with contextlib.suppress(OSError, ValueError):
        if _ONE_KERNEL in (remembered := set(memo.read_text().split())):
            return remembered
    with binary.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.find(_ONE_KERNEL.encode()) < 0:
            return set()
    accepted = _FLAGS if _xla_accepts(*_FLAGS) else filter(_xla_accepts, _FLAGS)
    offered = {_ONE_KERNEL, *accepted}
    if _is_writable(memo.parent):
        # A full disk only costs the next start another search.
        with contextlib.suppress(OSError):
            memo.write_text(" ".join(sorted(offered)))
    return offered


def _xla_accepts(*names: str) -> bool:
    """XLA ends the process at a flag that it does not know, so another process must try."""
    flags = " ".join(f"--{name}={_FLAGS[name]}" for name in names)
    command = [sys.executable, "-c", "from jaxlib import xla_client; xla_client.CompileOptions()"]
    return not subprocess.run(command, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True).returncode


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
