"""Gaussian covariances from the cross-bandpowers of pairs of skies. See docs/covariances.md."""
