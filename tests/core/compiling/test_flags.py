"""A kernel's result does not depend on which kernels were compiled before it."""

import numba

from lmp_savib.core.compiling.kernels import inner


def test_a_helper_rounds_as_python_does_whichever_kernel_calls_it_first():
    @inner
    def add_and_take_away(small, large):
        return (small + large) - large

    @numba.njit(fastmath=True)
    def careless(small, large):
        return add_and_take_away(small, large)

    @numba.njit
    def careful(small, large):
        return add_and_take_away(small, large)

    careless(1.0, 1e20)
    assert careful(1.0, 1e20) == (1.0 + 1e20) - 1e20 == 0
