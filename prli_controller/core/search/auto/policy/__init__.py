"""What to do about what is believed: where to go, and how to dither there."""
