"""The parts of the NeuroML 2 reader that need no tree: files, LEMS types, gates and pools."""
