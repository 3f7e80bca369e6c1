"""Reading what users pass: arrays, containers, axes, labels, settings and seeds."""
