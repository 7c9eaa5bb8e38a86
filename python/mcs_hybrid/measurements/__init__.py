"""What sensors measure: the quantities, which values are valid, and estimates from them."""
