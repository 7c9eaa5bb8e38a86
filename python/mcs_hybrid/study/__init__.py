"""Sweeps of the experiment, and the folder that keeps them."""
