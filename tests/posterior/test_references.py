from typing import NamedTuple

import numpy as np
from numba import njit

from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._posterior.references import reference


class Inner(NamedTuple):
    flag: bool
    values: np.ndarray


class Outer(NamedTuple):
    bounds: tuple[float, float]
    inner: Inner


def test_a_reference_reads_and_writes_the_tuples_own_fields():
    @lean_subroutine
    def fill(outer):
        outer.inner.values[1, 2] = outer.bounds[1] + outer.inner.flag + len(outer.inner.values)

    outer = Outer((0.5, 10.0), Inner(True, np.zeros((2, 3))))
    njit(lambda given: fill(reference(given)))(outer)
    assert outer.inner.values.tolist() == [[0, 0, 0], [0, 0, 13]]
