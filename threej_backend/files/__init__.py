"""Reads the files that users bring, and writes results."""

from .._support.moved import keep_importable

keep_importable(__name__, {"lines": "_tables.text", "moc": "_maps.sparse"})
