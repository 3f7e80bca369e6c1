"""NumPy: plain for small arrays, Numba kernels for large ones, and threads for both."""
