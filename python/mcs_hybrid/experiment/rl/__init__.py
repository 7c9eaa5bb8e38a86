"""A Gymnasium environment on the trials of an experiment."""
