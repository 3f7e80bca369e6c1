"""The systems that kernels are compiled for, and the wheel tag that is true of each."""

import platform
import sys
import sysconfig
from typing import NamedTuple


class Target(NamedTuple):
    #: A wheel's platform tag.
    tag: str
    #: As `sys.platform` names it.
    system: str
    machine: str
    #: Zig's name for it, with the least version of the system; None for this very machine.
    triple: str | None = None

    def zig(self) -> list[str]:
        """Clang, from PyPI. By default it would compile for this processor, with debugging data."""
        command = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-nostdlib++", "-s"]
        return [*command, "-target", self.triple] if self.triple else command

    def flags(self) -> list[str]:
        """What holds the system's own compiler to the tag."""
        if self.system != "darwin":
            return []
        _, major, minor, _ = self.tag.split("_", 3)
        return ["-arch", self.machine, f"-mmacosx-version-min={major}.{minor}"]


#: A release has a wheel for each. NumPy and SciPy need these versions of the systems, or later.
RELEASED = (
    Target("manylinux_2_17_x86_64", "linux", "x86_64", "x86_64-linux-gnu.2.17"),
    Target("manylinux_2_17_aarch64", "linux", "aarch64", "aarch64-linux-gnu.2.17"),
    Target("win_amd64", "win32", "x86_64", "x86_64-windows-gnu"),
    Target("macosx_11_0_arm64", "darwin", "arm64", "aarch64-macos.11.0"),
    Target("macosx_10_13_x86_64", "darwin", "x86_64", "x86_64-macos.10.13"),
)
_OTHER_WINDOWS = (
    Target("win_arm64", "win32", "arm64", "aarch64-windows-gnu"),
    Target("win32", "win32", "x86", "x86-windows-gnu"),
)


def named(tag: str) -> Target:
    known = {target.tag: target for target in (*RELEASED, *_OTHER_WINDOWS)}
    if tag not in known:
        raise ValueError(f"the platform must be one of {', '.join(known)}, not {tag!r}")
    return known[tag]


def native() -> Target:
    """What this Python can load, which under emulation is not what the processor is."""
    if sys.platform == "darwin":
        # Python's own platform may be universal2, or this very version of macOS.
        return next(x for x in RELEASED if (x.system, x.machine) == ("darwin", platform.machine()))
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    if tag.startswith("win"):
        return named(tag)
    if sys.maxsize < 2**32:  # A 32-bit Python is told the name of a 64-bit kernel.
        tag = tag.replace("linux_x86_64", "linux_i686").replace("linux_aarch64", "linux_armv8l")
    # Such a build needs this machine's C library, so it is not manylinux.
    return Target(tag, sys.platform, platform.machine().lower())
