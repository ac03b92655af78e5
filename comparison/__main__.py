"""Measures everything, and rewrites the tables and plots of docs/performance.md."""

import sys

from . import report, scaling, speed, stability
from .measure import RESULTS

scaling.main([])
speed.main([])
status = stability.main(["-o", str(RESULTS / "stability.json")])
report.main()
sys.exit(status)
