"""Marks for tests that need what not every system has."""

import ctypes
import multiprocessing
import sys

import pytest

ON_WINE = sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version")

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux")
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="it needs Windows")
with_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="it needs fork"
)
#: Dask's scheduler waits for ever for Wine's clock to tick as Windows' does.
NO_CLUSTER = "Dask's clusters do not start under Wine"
with_cluster = pytest.mark.skipif(ON_WINE, reason=NO_CLUSTER)
