"""A child process that ends with the block that started it."""

import contextlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

Process = subprocess.Popen[bytes]


@contextlib.contextmanager
def running(*command: object, log: Path) -> Iterator[Process]:
    words = [str(word) for word in command]
    with (
        log.open("ab") as errors,
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()
