"""Formulas, tables and arithmetic that the kernels are built from."""
