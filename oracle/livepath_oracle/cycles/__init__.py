"""The search for the cycles that inserts close."""
