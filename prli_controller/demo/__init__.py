"""`prli demo`: the real daemon and the simulator, side by side."""
