"""Settings of the interpreter and the allocator that suit a daemon which keeps time."""

import ctypes
import gc
import platform
import sys

# How long another thread may keep a tick waiting for the interpreter, in seconds.
_SWITCH_INTERVAL = 0.0002
# Options of glibc's mallopt. Left alone it keeps what a jump has freed, apart for each thread.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_ALLOCATOR = {_M_TRIM_THRESHOLD: 2**21, _M_MMAP_THRESHOLD: 2**18, _M_ARENA_MAX: 1}


def return_freed_memory() -> None:
    """Call it before any thread starts."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(option, value)


def favour_ticks() -> None:
    """Call it when all is loaded."""
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.freeze()  # else a full collection walks every imported module, for tens of milliseconds
