"""Stints, and the prediction of which pieces a vehicle will pass during one."""
