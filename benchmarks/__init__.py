"""The benchmarks whose results are in docs/results.md. `scripts/bench` runs them."""
