"""Links that run a driver: a class with `write`, `read` and `close`."""
