"""Compiles every kernel to PTX for sm_80, assembles it, and prints ptxas's reports as JSON."""

import json
import subprocess
import sys
import tempfile
import types
from pathlib import Path

import numba
from numba import boolean, cuda, float32, float64, int64
from numba.cuda import dispatcher

from threej_backend.coupling._engine.cuda import direct, march, sinks

# With no driver, numba-cuda has no device to ask for its compute capability.
dispatcher.get_current_device = lambda: types.SimpleNamespace(compute_capability=(8, 0))

i, f = int64, float64
line, grid, cube, indices = f[::1], f[:, ::1], f[:, :, ::1], i[::1]
KERNELS = {}
for spins in [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]:
    signature = i, cube, i, i, i, line, i, i, cube, f, grid, i
    KERNELS[f"direct {spins}"] = direct.direct_kernel(*spins), signature
for parities in (1, 2):
    signature = cube, i, i[:, ::1], f[:, :, :, ::1], grid, i, i
    KERNELS[f"march {parities}"] = march.march_kernel(parities), signature
KERNELS["contract_panel"] = sinks.contract_panel, (i, grid, indices, indices, line, cube, *[i] * 5)
for target in (grid, f[:, :], float32[:, ::1], float32[:, :]):
    KERNELS[f"clear {target}"] = sinks.clear_elements, (i, target)
    KERNELS[f"store {target}"] = (
        sinks.store_rectangle,
        (i, target, i, i, cube, i, i, i, line, line, f),
    )
    signature = i, target, grid, indices, indices, line, f, boolean
    KERNELS[f"contract_sums {target}"] = sinks.contract_sums, signature

ptxas = next(path for folder in sys.path for path in Path(folder).glob("nvidia/*/bin/ptxas"))
reports = {}
with tempfile.TemporaryDirectory() as folder:
    for name, (kernel, signature) in KERNELS.items():
        ptx, _ = cuda.compile_ptx(kernel.py_func, numba.void(*signature), cc=(8, 0))
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [ptxas, "-v", "-arch=sm_80", "kernel.ptx", "-o", "kernel.cubin"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        reports[name] = {"function": kernel.py_func.__name__, "ptxas": result.stderr, "ptx": ptx}
print(json.dumps(reports))
