"""The parts of the analytic covariance: products of masks, skies, noise, and their sum."""
