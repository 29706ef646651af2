"""Feasible sets, and projections onto them."""
