"""The tree: readers, compartments, and finding a place on it."""
