"""What is to be sensed, and at what prices."""
