"""The limit of this machine: `limit.c`, compiled for its own vector units."""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace as Case

import numpy as np

from . import _stages

FLAGS = "-O3 -march=native -ffast-math -shared -fPIC"


def build(case: Case) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("limit.c")
        subprocess.run(["cc", *FLAGS.split(), source, "-o", f"{folder}/limit.so", "-lm"], check=True)
        kernel = getattr(ctypes.CDLL(f"{folder}/limit.so"), case.size)
    kept = _stages.kept_steps(case)
    given = [case.state, case.state_per_seed, _stages.constants(case), ctypes.c_double(case.step)]
    if case.size == "small":
        given += [ctypes.c_int64(kept[-1])]
    else:
        met_by = case.contacts_per_person.reshape(4, 16, 16).transpose(0, 2, 1).copy()
        given += [ctypes.c_int64(len(kept)), kept, _stages.by_half_step(case), met_by, case.ifr]
    pointers = [item.ctypes if isinstance(item, np.ndarray) else item for item in given]

    def runs(thetas: np.ndarray) -> np.ndarray:
        found = np.zeros((len(thetas), len(kept)))
        kernel(ctypes.c_int64(len(thetas)), thetas.ctypes, *pointers, found.ctypes)
        return found

    return {
        "solve": lambda theta: runs(theta[None])[0],
        "sweep": _stages.in_threads(lambda thetas: runs(thetas)[:, -1], 64),
    }
