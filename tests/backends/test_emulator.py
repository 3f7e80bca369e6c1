"""The emulator itself: what it computes, and that it refuses what it does not know."""

import numpy as np
import pytest
import scipy.special

from support import emulator
from support.emulator.ptx import Unsupported
from support.emulator.translate import to_c
from support.libraries import Library

NEGATIVE_NAN = np.copysign(np.nan, -1)


@pytest.fixture
def cupy():
    emulator.running()
    with Library("cupy") as library:
        yield library.cupy


def launch(cupy, body, threads=64, shared=0):
    source = f'extern "C" __global__ void run(int* out) {{ const int t = threadIdx.x; {body} }}'
    out = cupy.zeros(threads, np.int32)
    cupy.RawKernel(source, "run")((1,), (threads,), (out,), shared_mem=shared)
    return out.tolist()


@pytest.mark.parametrize(
    "statement",
    ["brev.b32 %r1, %r0", "add.sat.s32 %r1, %r0, %r0", "ld.acquire.gpu.u32 %r1, [%r0]",
     "mov.u32 %r1, %clock", "bar.sync 1, 64", "cvt.rn.f16.f32 %r1, %r0", ".callprototype _ ()"],
)  # fmt: skip
def test_what_is_not_known_is_an_error(statement):
    module = ".visible .entry run() {{ .reg .b32 %r<2>; {}; ret; }}".format
    assert "ptx_run" in to_c(module("add.s32 %r1, %r0, %r0"))
    with pytest.raises(Unsupported):
        to_c(module(statement))


def test_no_fallback_can_hide_an_unknown_instruction(cupy):
    assert not issubclass(Unsupported, Exception)
    with pytest.raises(Unsupported, match="brev"):
        launch(cupy, "out[t] = __brev(t);")


def test_barriers_and_shuffles(cupy):
    swap = "__shared__ int s[64]; s[t] = t + 1; __syncthreads(); out[t] = s[63 - t];"
    assert launch(cupy, swap) == list(range(64, 0, -1))
    assert launch(cupy, swap.replace("__syncthreads", "__syncwarp")) != list(range(64, 0, -1))
    shifted = launch(cupy, "out[t] = __shfl_up_sync(~0u, t, 2);")
    assert shifted == [t - 2 if t % 32 >= 2 else t for t in range(64)]


def test_shared_memory_is_bounded(cupy):
    body = "extern __shared__ int s[]; s[t] = t; __syncthreads(); out[t] = s[0];"
    with pytest.raises(RuntimeError, match="overrun"):
        launch(cupy, body, shared=252)
    with pytest.raises(RuntimeError, match="more shared memory"):
        launch(cupy, body, shared=50_000)
    assert launch(cupy, body, shared=256) == [0] * 64


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_nvidias_mathematics_comes_out_right(dtype, cupy):
    """Its library takes floats apart bit by bit, with directed rounding and carries."""
    import cupyx.scipy.special

    x = np.geomspace(1e-6, 1e6, 200, dtype=dtype)
    pairs = [(cupy.log, np.log), (cupy.sin, np.sin), (cupy.arctan, np.arctan)]
    for ours, theirs in [*pairs, (cupyx.scipy.special.erfcx, scipy.special.erfcx)]:
        wanted = theirs(x.astype(float))
        np.testing.assert_allclose(ours(cupy.asarray(x)).get(), wanted, 8 * np.finfo(dtype).eps)


def test_subnormal_float32_is_flushed(cupy):
    assert (cupy.asarray([1e-40, 1e-30], np.float32) > 0).tolist() == [False, True]


def test_thrusts_orders(cupy):
    x = cupy.asarray([np.nan, 0.0, 1.0, -0.0, NEGATIVE_NAN, 0.0, -np.inf, 1.0])
    assert cupy.argsort(x).tolist() == [4, 6, 1, 3, 5, 2, 7, 0]
    assert cupy.argsort(x[None]).tolist() == [[6, 1, 3, 5, 2, 7, 0, 4]]
    assert np.signbit(cupy.sort(x).get()).tolist() == [1, 1, 0, 1, 0, 0, 0, 0]
