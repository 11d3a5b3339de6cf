"""Work spread over threads comes back whole and in order, however it is nested or ends."""

import multiprocessing
import threading

import pytest

from graphpoison.core import resources
from graphpoison.core.resources import in_threads


@pytest.fixture(autouse=True)
def several_cores(monkeypatch):
    monkeypatch.setattr(resources, "core_count", lambda: 4)


def meet_in_two_threads():
    """Each item waits for the other, so this fails unless a helper takes one."""
    barrier = threading.Barrier(2, timeout=20)
    assert sorted(in_threads(lambda _: barrier.wait(), range(2))) == [0, 1]


def test_nested_calls_keep_their_order_and_do_not_block_each_other():
    table = in_threads(lambda row: in_threads(lambda column: row * column, range(30)), range(30))
    assert table == [[row * column for column in range(30)] for row in range(30)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    barrier, caller = threading.Barrier(2, timeout=20), threading.current_thread()

    def work(_):
        barrier.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise IndexError("from the work")

    with pytest.raises(IndexError, match="from the work"):
        in_threads(work, range(2))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    meet_in_two_threads()
    child = multiprocessing.get_context("fork").Process(target=meet_in_two_threads)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_blas_gets_its_threads_back_after_overlapping_limits():
    def threads():
        return {pool["num_threads"] for pool in resources._thread_pools().select(user_api="blas").info()}

    with resources._thread_pools().limit(limits=2, user_api="blas"):
        first, second = resources.one_blas_thread(), resources.one_blas_thread()  # as in two threads
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
