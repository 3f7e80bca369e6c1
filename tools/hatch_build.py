"""The hook that compiles the kernels into a wheel, or beside their sources for an editable one."""

import os
import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_tool = runpy.run_path(str(Path(__file__).with_name("build_kernels.py")))
# Where PyPI has no compiler either, asking for one would stop the install.
_ZIG = (
    "ziglang>=0.14; sys_platform in 'linux darwin win32' "
    "and platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64 i686 armv7l ppc64le s390x'"
)
# build_wheels.py names a platform. Otherwise the wheel is for this machine.
_PLATFORM = os.environ.get("FDRX_WHEEL_PLATFORM")


class KernelHook(BuildHookInterface):
    def dependencies(self):
        return [_ZIG] if _PLATFORM or not _tool["preferred_compiler"]() else []

    def initialize(self, version, build_data):
        if version == "editable":
            self._build_or_say_why(_tool["PLACES"].LIBRARIES)
            return
        self._drafts = tempfile.TemporaryDirectory()
        folder = Path(self._drafts.name)
        if _PLATFORM:
            target = _tool["TARGETS"].named(_PLATFORM)
            _tool["build"](folder, target.zig(), target)
        else:
            target = _tool["NATIVE"]
            self._build_or_say_why(folder)
        build_data["force_include"][str(folder)] = "fdrx_backends/numpy/lib"
        # The libraries use only Python's stable interface, so one wheel serves every version.
        build_data["tag"], build_data["pure_python"] = f"py3-none-{target.tag}", False

    def _build_or_say_why(self, folder):
        try:
            _tool["build"](folder)
        except OSError as error:
            # fdrx then runs on plain NumPy, and gives this reason.
            folder.mkdir(exist_ok=True)
            (folder / _tool["PLACES"].FAILURE).write_text(str(error), "utf-8")
            self.app.display_warning(f"fdrx's kernels could not be built: {error}")
