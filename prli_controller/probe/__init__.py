"""Looks at a plant before a daemon is left alone with it."""
