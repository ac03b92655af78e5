"""The iterated transform that needs one Legendre step. See docs/transforms.md."""
