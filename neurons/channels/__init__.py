"""What a channel is, one file a published set, and the NeuroML reader."""
