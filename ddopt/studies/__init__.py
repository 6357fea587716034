"""Studies of many solves: comparisons, sweeps and benchmarks, and what runs and resumes them.

compare                         several formulations on one problem, in this process
sweep, convergence              the jobs of a sweep, and the rates at which its errors fall
bench, attribution              the jobs and scores of a benchmark, and each solver's own work
suites                          random problems, for the suites "quick" and "standard"
collection, recipes, best_known the fixed set "porous-1", which `ddopt.instances` returns
batch, ledger                   run the jobs that a folder's ledger does not have yet
executors, cluster, worker      the processes that solve them
"""
