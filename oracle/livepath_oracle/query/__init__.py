"""Answers: bounds from the trees, then a search."""
