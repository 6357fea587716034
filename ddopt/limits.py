"""Sizes past which input is refused at once, rather than exhausting time or memory."""

MAX_CELLS = 5_000_000
MAX_ROWS = 5_000_000
MAX_FILE_BYTES = 2 * 1024**3
MAX_CASE_BYTES = 10 * 1024**2
MAX_EXPRESSION_LENGTH = 10_000
MAX_EXPRESSION_DEPTH = 150
MAX_STEPS = 100_000

# A model in time holds all its steps at once.
MAX_HORIZON_POINTS = 200_000
MAX_HORIZON_STEPS = 1_000
