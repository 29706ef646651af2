"""Pictures of a finished run: an HTML report, and a figure by matplotlib."""
