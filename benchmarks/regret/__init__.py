"""The untuned controller against peers that were tuned for each plant."""
