"""What runs a call: the batch of families, exact comparison, and the status of each."""
