"""Makes kernels: checked request → plan of strips → a method fills a strip → a sink takes it."""
