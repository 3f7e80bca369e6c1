"""The parts of a permutation test: its design, relabellings, statistics and counts."""
