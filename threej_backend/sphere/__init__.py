"""Maps and masks on the sphere: their harmonic transforms, spectra and purification."""
