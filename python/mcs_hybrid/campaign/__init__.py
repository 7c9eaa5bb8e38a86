"""The dynamic loop, the hindsight optimum, and real campaigns."""
