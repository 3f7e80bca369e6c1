"""PyTorch: its own operations, with gradients, and the NumPy kernels where none is needed."""
