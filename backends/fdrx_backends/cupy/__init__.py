"""CuPy: CUDA kernels that are checked before use, and sorts that fit the device."""
