"""Show the backends, devices and paths in use, and check the CUDA kernels."""

import argparse
import platform

from fdrx_backends import describe_backends

from .._version import __version__


def run(arguments: argparse.Namespace) -> int:
    print(f"fdrx {__version__}, Python {platform.python_version()}")
    for name, description in describe_backends():
        print(f"{name:<7}" + description.replace("\n", "\n" + " " * 7))
    return 0
