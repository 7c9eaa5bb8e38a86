"""Reading, cutting and exporting tasks, and the prices of vehicles."""
