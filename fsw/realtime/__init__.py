"""When ticks happen, how well they keep time, and the signals that end a run."""
