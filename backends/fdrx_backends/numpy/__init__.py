"""NumPy: kernels in C++, plain NumPy for the rest, and threads for both."""
