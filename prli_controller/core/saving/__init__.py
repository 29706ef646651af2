"""A loop's state as plain data: for a restart, and for a replay."""
