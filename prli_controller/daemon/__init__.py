"""The running service: start-up, ticks, reloads and shutdown."""
