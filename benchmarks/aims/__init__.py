"""Single checks on the untuned controller, each with a figure to meet."""
