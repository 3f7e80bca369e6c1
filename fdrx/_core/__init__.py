"""What every statistic shares: the batch of families, exact comparison and input handling."""
