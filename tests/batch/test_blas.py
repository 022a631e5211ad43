from threadpoolctl import threadpool_info, threadpool_limits

from vaxjax._batch.blas import one_blas_thread


def threads():
    return {it["num_threads"] for it in threadpool_info() if it["user_api"] == "blas"}


def test_the_limit_lasts_until_its_last_user_leaves():
    with one_blas_thread():
        pass
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before
