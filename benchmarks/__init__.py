"""The benchmarks whose results are in docs/benchmarks.md. `scripts/bench` runs them."""
