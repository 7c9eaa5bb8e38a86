"""Measurements behind docs/benchmarks.md. `scripts/bench` runs them."""
