"""Exits 0 while the control loop ticks. It imports nothing heavy, since it runs all day."""

import os
import sys
import urllib.request
from pathlib import Path

announced = Path(os.environ["STATE_DIRECTORY"]) / "address"
url = announced.read_text() if announced.exists() else "http://127.0.0.1:8750"
without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
try:
    without_proxy.open(f"{url}/healthz", timeout=4).close()
except OSError as error:
    sys.exit(f"{url}/healthz: {error}")
