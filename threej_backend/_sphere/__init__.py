"""Harmonic transforms of maps, and their cache. docs/transforms.md derives them."""
