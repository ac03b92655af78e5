"""The parts of `power_spectra`: measuring, the sky that errors assume, and the errors."""
