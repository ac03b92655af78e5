"""The inverse of a Gram matrix of Wigner functions in O(n²). docs/method.md derives it."""
