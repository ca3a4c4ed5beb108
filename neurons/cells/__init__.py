"""One file a cell: a tree, its channels and the pulse that fires it."""
