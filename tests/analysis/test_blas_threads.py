import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import compartc
from compartc.analysis.blas_threads import one_blas_thread

SIS = compartc.parse("compartment S = 99, I = 1\nparam b = 2\nS -> I : b*S*I/N\nI -> S : I")


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        if threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


@pytest.mark.parametrize("analysis", [SIS.r0, SIS.equilibria, lambda: SIS.bifurcation("b", (1.5, 2))])
def test_an_analysis_takes_one_thread_and_restores_the_rest(analysis, monkeypatch):
    seen, eigvals = [], np.linalg.eigvals

    def watched(matrix):
        if not seen:
            seen.append(threads())
        return eigvals(matrix)

    monkeypatch.setattr(np.linalg, "eigvals", watched)
    analysis()
    assert (seen, threads()) == ([{1}], {2})


def test_analyses_that_overlap_restore_the_threads_whichever_ends_first():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert threads() == {1}
    assert threads() == {2}
