"""Limits on what is read, set well above real use so that a wrong file is refused quickly."""

MAX_FILE_BYTES = 250_000_000
MAX_CELLS = 5_000_000
MAX_AGE_GROUPS = 128
MAX_DAYS = 20_000
