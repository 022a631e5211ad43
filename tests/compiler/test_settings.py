import os
import subprocess
import sys


def test_a_late_import_runs_in_float64_at_full_speed_and_sets_no_flags():
    program = (
        "import os, jax.numpy as jnp; jnp.ones(1); import vaxjax as vx; from tests.toys import Decay;"
        "print(vx.simulate(Decay(), days=5)['A'].dtype, os.environ.get('XLA_FLAGS'))"
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XLA", "JAX"))}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["float64", "None"]
    assert "slower" not in done.stderr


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
    # While a second name holds the file, a new one could not have the same inode.
    (repaired := tmp_path / "repaired").hardlink_to(entry)
    run()
    assert repaired.stat().st_size > 100 and entry.samefile(repaired)
