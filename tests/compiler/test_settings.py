import os
import subprocess
import sys

from vaxjax._compiler import settings
from vaxjax._compiler.settings import with_fast_flags

OFFERED = {"xla_cpu_small_while_loop_byte_threshold", "xla_cpu_experimental_ynn_fusion_type"}


def test_the_users_flags_are_kept():
    flags = with_fast_flags("--xla_dump_to=here --xla_backend_extra_options=mine=1", OFFERED).split()
    assert flags[0] == "--xla_dump_to=here"
    assert flags[1].startswith("--xla_backend_extra_options=mine=1,xla_cpu_small_while_loop_byte_threshold=")
    assert with_fast_flags(" ".join(flags), OFFERED).split() == flags


def test_a_flag_that_jaxlib_lacks_is_left_out():
    assert "ynn" not in with_fast_flags("", {"xla_cpu_small_while_loop_byte_threshold"})


def test_a_flag_that_would_end_the_process_is_found_out(monkeypatch):
    monkeypatch.setitem(settings._FLAGS, "xla_no_such_flag", "1")
    assert settings._xla_accepts("xla_backend_optimization_level")
    assert not settings._xla_accepts("xla_no_such_flag")


def test_a_late_import_still_runs_in_float64_and_says_that_it_is_slow():
    program = (
        "import jax.numpy as jnp; jnp.ones(1); import vaxjax as vx; from tests.toys import Decay;"
        "print(vx.simulate(Decay(), days=5)['A'].dtype)"
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XLA", "JAX"))}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "float64"
    assert "JAX was in use before vaxjax was imported" in done.stderr


def test_a_cache_that_cannot_be_entered_is_done_without(tmp_path):
    # Root may enter any folder, but nobody can enter one whose name is too long.
    home = tmp_path / ("x" * 300 if not hasattr(os, "geteuid") or os.geteuid() == 0 else "home")
    (tmp_path / "home").mkdir(mode=0)
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("XDG", "JAX", "VAX"))
    }
    program = "import vaxjax as vx, jax; print(jax.config.jax_compilation_cache_dir, jax.numpy.ones(2).sum())"
    found = subprocess.check_output([sys.executable, "-c", program], env=environment | {"HOME": str(home)})
    (tmp_path / "home").rmdir()
    assert found.split() == [b"None", b"2.0"]


def test_a_truncated_program_is_replaced_once(tmp_path):
    program = (
        "import vaxjax as vx, jax; vx.simulate;"
        "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0);"
        "print(jax.jit(lambda x: 2 * x)(3))"
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX", "VAX"))}

    def run():
        options = {"env": environment | {"VAXJAX_CACHE": str(tmp_path)}, "stderr": subprocess.STDOUT}
        assert subprocess.check_output([sys.executable, "-c", program], **options).split() == [b"6"]

    run()
    (entry,) = tmp_path.glob("programs/*lambda*")
    entry.write_bytes(entry.read_bytes()[:100])
    run()
    repaired = entry.stat()
    run()
    assert repaired.st_size > 100 and entry.stat().st_mtime_ns == repaired.st_mtime_ns
