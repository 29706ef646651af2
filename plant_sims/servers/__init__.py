"""Serve a simulation on the far end of a real link."""
