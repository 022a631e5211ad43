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
