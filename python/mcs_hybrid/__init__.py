"""Budgeted user recruitment for mobile crowdsensing."""
