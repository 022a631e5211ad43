"""BLAS on the caller's thread. Its own threads spin between small matrices, which takes cores from ours."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock, _users = threading.Lock(), []


@functools.cache
def _controller() -> ThreadpoolController:
    # JAX calls SciPy's LAPACK, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last thread has left."""
    with _lock:
        _users.append(_users[0] if _users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()
