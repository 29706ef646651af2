"""What is believed about a signal, from the record of what was sent and read."""
