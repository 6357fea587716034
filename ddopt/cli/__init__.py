"""The `ddopt` command: argument parsing and printing, nothing else."""
