"""`NmtWorkspace`: a short class for each version of the host, over shared state."""

from threej_backend._support.moved import forwarding

__getattr__ = forwarding(f"{__name__}.v2", "NmtWorkspace")
