"""Mode-coupling matrices and kernels of a mask's spectrum, and the bandpowers that they give."""
