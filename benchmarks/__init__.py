"""Measurements of the product, each against peers or a limit in the same run."""

import os

# Threads only slow down matrices this small, and they would spoil CPU times.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
