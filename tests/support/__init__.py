"""What the tests share: brute-force references, sample data, and ways to run on each backend."""
