"""Columns of numbers, and the spectra and bins that they hold."""
