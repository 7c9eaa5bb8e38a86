"""Which columns hold a fix: by their names where those are known, and else by their values."""
