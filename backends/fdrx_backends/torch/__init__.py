"""PyTorch: the portable primitives, with special functions that gradients pass through."""
