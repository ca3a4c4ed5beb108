"""One file a format. Each lists a file's sweeps, and leaves their samples to be loaded later."""
