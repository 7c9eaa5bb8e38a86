"""`serve --demo`: a campaign that needs no real fleet, because traces are played back into it."""
