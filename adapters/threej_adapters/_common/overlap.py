"""The hosts invert the coupling of masks that have nothing in common, and say nothing."""

import threej_backend

from . import notices
from .arrays import Floats


def warn_if_apart(wl: Floats, noun: str) -> None:
    """`noun` is the host's word for a mask."""
    if not wl.any():
        message = f"a {noun} is empty, so the coupling is zero"
    elif not threej_backend.masks_overlap(wl):
        message = f"the {noun}s do not overlap, so their coupling is singular"
    else:
        return
    notices.warn(message, threej_backend.MaskWarning)
