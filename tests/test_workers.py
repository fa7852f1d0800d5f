import subprocess
import sys


def test_a_library_that_is_imported_later_gets_one_thread_too():
    program = """
from threadpoolctl import threadpool_info, threadpool_limits
from bci_stream.workers import one_blas_thread
with one_blas_thread():
    n_early = len(threadpool_info())
import scipy.linalg
threadpool_limits(2)
with one_blas_thread():
    assert len(threadpool_info()) > n_early
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
assert {pool["num_threads"] for pool in threadpool_info()} == {2}
"""
    subprocess.run([sys.executable, "-c", program], check=True)
