"""Times the GPU as Kiddier & Gratton did: TT and EE from lmax 500 to 10,000, kernel only.

On an A100 at lmax 10,000 they report 0.63 s for TT and 3.2 s for EE. The `direct` rows here are
their kernel, although our EE makes EB on the way. The result stays on the device, except in the
last column.
"""

import argparse
import functools
from pathlib import Path

import numpy as np
from numba import config, cuda

import threej_backend

from .measure import RESULTS, best_time, save
from .reference import CONTRACT
from .scaling import LMAX
from .spectra import power_law


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lmax", type=int, nargs="+", default=LMAX[1:])
    parser.add_argument("-o", "--output", type=Path, default=RESULTS / "gpu.json")
    options = parser.parse_args()
    if not cuda.is_available():
        parser.error("there is no usable GPU")
    name = "the simulator, whose times mean nothing" if config.ENABLE_CUDASIM else cuda.gpus[0].name
    print(f"{name}\nkind   lmax     direct recurrence   + copy  (seconds)")
    rows = []
    for kind in ("TT", "EE"):
        for lmax in options.lmax:
            out = cuda.device_array((lmax + 1, lmax + 1))
            kernel = functools.partial(threej_backend.coupling_kernel, power_law(lmax), lmax, kind)
            expected, times = kernel(), {}
            for label, choices in (
                ("direct", {"method": "direct", "out": out}),
                ("recurrence", {"out": out}),
                ("with copy", {}),
            ):
                call = functools.partial(kernel, device="cuda", **choices)
                result = call()  # It compiles. Every call waits for the device before it returns.
                found = out.copy_to_host() if result is out else result
                if not np.abs(found - expected).max() <= CONTRACT * expected.max():
                    raise SystemExit(f"{kind} at lmax {lmax} ({label}) disagrees with the CPU")
                times[label] = best_time(call, budget=0.5)
            print(
                f"{kind:4} {lmax:6}",
                *(f"{seconds:10.4f}" for seconds in times.values()),
                flush=True,
            )
            rows.append({"kind": kind, "lmax": lmax, **times})
    save(options.output, {"gpu": str(name), "seconds": rows})


if __name__ == "__main__":
    main()
