"""The durable campaign: its file, its books and what an operator does to them."""
