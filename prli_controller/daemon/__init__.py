"""The running service: timer, loop, journal, metrics and HTTP."""
