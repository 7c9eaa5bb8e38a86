"""What is known only afterwards: the optimum, and why tasks were missed."""
