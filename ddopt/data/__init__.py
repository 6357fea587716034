"""The kinds of data, one to a file. `ddopt.problem.data` defines what each provides."""
