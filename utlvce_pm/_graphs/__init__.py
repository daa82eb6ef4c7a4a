"""Graphs and their equivalence classes. Nothing here knows any statistics."""
