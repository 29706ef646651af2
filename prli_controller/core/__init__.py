"""The control law. It has no clock, I/O or event loop: time is an argument."""
