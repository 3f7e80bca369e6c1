"""The public functions. Each checks its arguments, and runs a job on a `Batch`."""
