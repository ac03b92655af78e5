"""Stands in for `threej_adapters.pth` where that is not read, after a user's sitecustomize."""

import importlib.util
import os
import sys

sys.path[:] = [path for path in sys.path if path != os.path.dirname(__file__)]
_this = sys.modules.pop(__name__)
try:
    if importlib.util.find_spec(__name__):
        importlib.import_module(__name__)
finally:
    sys.modules.setdefault(__name__, _this)
    if importlib.util.find_spec("threej_adapters"):  # A child may be of another environment.
        importlib.import_module("threej_adapters._patching.environment").start()
