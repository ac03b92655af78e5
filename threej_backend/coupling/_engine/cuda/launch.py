"""How kernels are launched, and how much of the device a call may fill."""

import warnings
from typing import Any, TypeAlias

from numba import cuda

from ...._support.arrays import round_up
from ...._support.foreign import Kernel
from ...._support.jit import inlined

#: An array in device memory.
DeviceArray: TypeAlias = Any

BLOCK = 128
MARCH_BLOCK = 512
_WARP = 32
_LARGEST_CHUNK = 4 << 30


def for_each(kernel: Kernel, count: int, *arguments: Any) -> None:
    """Launch one thread for each of `count` items. The kernel takes `count` first."""
    if count > 0:
        configured(kernel, -(-count // BLOCK), BLOCK)(count, *arguments)


def configured(kernel: Kernel, blocks: int, threads: int) -> Kernel:
    with warnings.catch_warnings():  # Restart rows and strips make small grids by design.
        warnings.filterwarnings("ignore", message=r"(?s).*Grid size")
        return kernel[blocks, threads]


def march_threads(width: int) -> int:
    return min(MARCH_BLOCK, round_up(width, _WARP))


@inlined
def thread_index(block: int, size: int, thread: int) -> int:
    """CUDA's indices have 32 bits, and the product needs 64."""
    return int(block) * int(size) + int(thread)


def chunk_bytes() -> int:
    """The size of one working array. A call holds up to three, and ranks may share the device."""
    return int(min(cuda.current_context().get_memory_info()[0] / 8, _LARGEST_CHUNK))
