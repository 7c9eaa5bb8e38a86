"""Experiments: policies compared on recorded traces, in the paper's model or beyond it."""
