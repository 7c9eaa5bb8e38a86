"""The paper's experiment, and sweeps of it."""
