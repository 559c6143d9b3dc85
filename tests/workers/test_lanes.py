import platform

import numba
import numpy as np
import pytest

from workers.jit import lanes


@pytest.fixture(scope="module")
def vector_kernel():
    @numba.njit
    def run(tile, out):
        a, b = lanes.load(tile, (0,)), lanes.load(tile, (1,))
        lanes.store(out, (0,), lanes.where(a > b, lanes.sqrt(abs(a)) * b + 2, a / b))
        lanes.store(out, (1,), lanes.smaller(lanes.sqrt(a), b))
        lanes.store(out, (2,), lanes.spread(lanes.load_four(tile, (0, 3)))[2])
        lanes.store(out, (3,), lanes.running_largest(b))
        lanes.transpose(tile, (0,))
        return lanes.least(a), lanes.total(a), lanes.bits(a > b), lanes.first_true(a > b)

    return run


def test_lanes_compute_what_numpy_does(vector_kernel):
    tile, out = np.random.default_rng(0).normal(size=(8, 8)).astype("f4"), lanes.aligned(4, 8)
    before = tile.copy()
    a, b = before[:2]
    results = vector_kernel(tile, out)
    with np.errstate(invalid="ignore"):
        expected = (
            np.where(a > b, np.sqrt(abs(a)) * b + 2, a / b),
            np.fmin(np.sqrt(a), b),
            [a[5]] * 8,
            np.maximum.accumulate(b),
        )
    np.testing.assert_allclose(out, expected, rtol=1e-6)
    np.testing.assert_array_equal(tile, before.T)
    bits = np.packbits(a > b, bitorder="little")[0]
    assert results == pytest.approx((a.min(), a.sum(), bits, np.argmax(a > b)), rel=1e-5)


def test_lanes_become_vector_instructions(vector_kernel):
    vector_kernel(lanes.aligned(8, 8), lanes.aligned(4, 8))
    (assembly,) = vector_kernel.inspect_asm().values()
    is_arm = platform.machine().lower() in ("arm64", "aarch64")
    assert (".4s" if is_arm else "sqrtps") in assembly
