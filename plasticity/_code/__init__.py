"""Brian2 code as data, for synapses and cells alike: parsed, checked and evaluated."""
