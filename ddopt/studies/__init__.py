"""Studies of many solves: comparisons, sweeps and benchmarks, and what runs and resumes them."""
