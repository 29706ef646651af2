"""Plants that give more than a cost: measured limits, context, several peaks and cliffs."""
