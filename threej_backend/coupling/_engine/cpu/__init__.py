"""The CPU device: vector kernels, and the threads that run them."""
