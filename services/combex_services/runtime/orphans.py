"""Leaving no process behind, even when a parent is killed outright."""

import ctypes
import signal
import sys

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def die_with_parent() -> None:
    """Have the kernel end this process when its parent dies. Only Linux can.

    A gentler signal would leave a server writing to a data folder whose lock has gone with the parent.
    """
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
