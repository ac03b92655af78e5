"""The Gaussian covariance of spectra: analytic, from a team's skies, or from their pipeline."""

from .._support.moved import forwarding

__getattr__ = forwarding(f"{__name__}.kernels", "covariance_kernel", "covariance_spectra")
