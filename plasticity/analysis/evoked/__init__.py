"""From raw sweeps to the size of each evoked response, one step a file."""
