"""Calls that overlap in threads leave the settings of the process as they found them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import polyconvex as pc
from polyconvex._algebra.precision import BITS, ball_precision
from polyconvex._runtime.blas import one_blas_thread


def thread_counts():
    return {info["filepath"]: info["num_threads"] for info in threadpool_info()}


def on_thread(job):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()


@pytest.fixture
def parallel_blas():
    """Two threads, as if by default: no living thread has claimed the limit."""
    limiter = on_thread(lambda: ThreadpoolController().limit(limits=2, user_api="blas"))
    if 2 not in thread_counts().values():
        pytest.skip("this BLAS has no thread count for the whole process")
    yield thread_counts()
    on_thread(limiter.restore_original_limits)


@pytest.fixture
def low_precision():
    with flint.ctx.workprec(20):
        yield 20


def overlapped(context, look):
    """What the second thread sees once the first, which entered before it and is still alive, has left."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        one, two = context(), context()
        first.submit(one.__enter__).result()
        second.submit(two.__enter__).result()
        first.submit(one.__exit__, None, None, None).result()
        seen = second.submit(look).result()
        second.submit(two.__exit__, None, None, None).result()
    return seen


def test_blas_stays_on_one_thread_until_the_last_leaves(parallel_blas):
    assert set(overlapped(one_blas_thread, thread_counts).values()) == {1}
    assert thread_counts() == parallel_blas


def test_blas_is_limited_and_restored_within_a_limit_of_the_caller():
    with threadpool_limits(2):
        before = thread_counts()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert set(thread_counts().values()) == {1}
        assert thread_counts() == before


def test_overlapping_certify_calls_restore_blas(parallel_blas):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def energy(arrived, go_on):
        def function(F):
            if armed:
                arrived.set()
                assert go_on.wait(60)
            return -np.sum(F**2)

        return pc.Energy(function, shape=(1, 1))

    armed = False
    one, two = energy(first_in, second_in), energy(second_in, first_out)
    armed = True
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(pc.certify, one)
        assert first_in.wait(60)
        second = pool.submit(pc.certify, two)
        first.result()
        first_out.set()
        second.result()
    assert thread_counts().items() >= parallel_blas.items()


def test_precision_holds_until_the_last_leaves(low_precision):
    assert overlapped(ball_precision, lambda: flint.ctx.prec) == BITS
    assert flint.ctx.prec == low_precision


def test_precision_nests_and_returns_after_an_error(low_precision):
    with pytest.raises(ZeroDivisionError), ball_precision():
        with ball_precision():
            pass
        assert flint.arb(2).sqrt().rel_accuracy_bits() > 250
        flint.fmpq(1, 0)
    assert flint.ctx.prec == low_precision
