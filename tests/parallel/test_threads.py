import pytest
import scipy.linalg  # noqa: F401  loads the BLAS that JAX calls
from threadpoolctl import ThreadpoolController

from jaxdsge.parallel.threads import worker_pool

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not BLAS.info(), reason="this BLAS has no control of its threads")


def blas_threads():
    return {library["num_threads"] for library in BLAS.info()}


def test_blas_has_one_thread_until_the_last_of_overlapping_pools_ends():
    with BLAS.limit(limits=2):
        first, second = worker_pool(2), worker_pool(2)
        first.__enter__()
        pool = second.__enter__()
        first.__exit__(None, None, None)
        assert pool.submit(blas_threads).result() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


def test_an_interrupt_gives_the_threads_back():
    with BLAS.limit(limits=2):
        with pytest.raises(KeyboardInterrupt), worker_pool(2):
            raise KeyboardInterrupt
        assert blas_threads() == {2}


def test_a_lone_worker_leaves_blas_its_threads():
    with BLAS.limit(limits=2), worker_pool(1):
        assert blas_threads() == {2}
