"""From fields to bandpowers with error bars."""

from .._support.moved import forwarding

__getattr__ = forwarding(f"{__name__}.result", "Spectra", "TheoryWarning", "FORMAT")
