"""Our matrices are tiny, so BLAS threads would only spin."""

import os


def hold_blas_to_one_thread() -> None:
    """Call this before NumPy is first imported, which is when the limits are read."""
    limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    os.environ.update(dict.fromkeys(limits, "1"))
