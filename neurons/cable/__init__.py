"""The Brian2 group and its solver, which know no channel by name."""
