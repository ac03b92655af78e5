"""From columns and images to HEALPix and CAR maps."""
