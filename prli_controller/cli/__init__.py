"""The `prli` commands."""
