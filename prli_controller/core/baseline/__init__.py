"""Measures the gain by spending a share of the time at the old set-point."""
