"""The tables of a result, their plots and their files."""
