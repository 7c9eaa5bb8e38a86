"""The experiment of the paper: policies compared on recorded traces and random tasks."""
