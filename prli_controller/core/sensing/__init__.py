"""From what the plant says to good readings, each matched to the set-point that caused it."""
