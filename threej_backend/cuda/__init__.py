"""The GPU as a device, through numba.cuda. Importing this needs no GPU."""

try:
    from numba import cuda
except ImportError as error:
    raise RuntimeError(
        f"device='cuda' needs numba-cuda ({error}): install threej-backend with its [cuda] extra, "
        "or use device='cpu'"
    ) from error


def require_gpu() -> None:
    if not cuda.is_available():
        raise RuntimeError(
            "device='cuda' found no usable GPU: check the NVIDIA driver with nvidia-smi, and install "
            "threej-backend with its [cuda] extra, or use device='cpu'"
        )
