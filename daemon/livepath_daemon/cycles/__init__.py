"""The cycles that inserts close: how they are kept, and how they reach their topic."""
