"""State and history on disk: writing them off the control path, and reading them back."""
