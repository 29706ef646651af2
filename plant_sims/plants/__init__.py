"""The shipped plants, one a module."""
