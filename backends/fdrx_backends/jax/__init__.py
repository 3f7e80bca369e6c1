"""JAX: whole calls compiled as one program, with a route for each platform."""
