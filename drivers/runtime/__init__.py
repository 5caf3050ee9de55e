"""What every package stands on: kernels, records, child processes and their addresses."""
