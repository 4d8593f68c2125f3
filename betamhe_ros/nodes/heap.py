"""Keeps a long-running node from holding on to memory that it needed only for a moment."""

import ctypes

# Of glibc's mallopt(3)
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8

_LARGE = 2**19  # bytes; more than any array of a scan that is tracked


def keep_heap_small() -> None:
    """Left alone, glibc gives each thread a heap of its own, and keeps ever larger blocks that a
    search or a new grid has freed. Call this before any thread starts."""
    try:
        mallopt = ctypes.CDLL("libc.so.6").mallopt
    except (OSError, AttributeError):  # another C library
        return
    mallopt(_ARENA_MAX, 1)
    mallopt(_MMAP_THRESHOLD, _LARGE)
    mallopt(_TRIM_THRESHOLD, 4 * _LARGE)
