"""NaMaster's FITS files, and the extension that describes their kernels."""
