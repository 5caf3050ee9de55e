"""Our own Arduino sketch: its source, its wiring, and the host's side of its protocol."""
