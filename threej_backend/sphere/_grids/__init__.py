"""HEALPix and CAR maps as rings of pixels, and the plain transform of such rings."""
