"""Results that need the true future: the optimum, and the reasons why tasks were missed."""
