"""The parts of the NeuroML 2 reader that make a tree of compartments and fill its membrane."""
