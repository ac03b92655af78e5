"""The parts of a Gaussian covariance: products of masks, skies, noise, and their sum."""
