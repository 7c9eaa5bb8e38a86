"""The training data that a campaign takes from earlier days, and its estimates for tasks."""
