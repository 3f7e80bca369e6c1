"""Statistics that several methods share, or that need more of the engine than `Family`."""
