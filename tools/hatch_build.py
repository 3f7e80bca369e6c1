"""The hook that compiles the kernels into a wheel, or beside their sources for an editable one."""

import runpy
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_tool = runpy.run_path(str(Path(__file__).with_name("build_kernels.py")))
# Where PyPI has no compiler either, asking for one would stop the install.
_ZIG = (
    "ziglang>=0.14; sys_platform in 'linux darwin win32' "
    "and platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64 i686 armv7l ppc64le s390x'"
)


class KernelHook(BuildHookInterface):
    def dependencies(self):
        return [] if _tool["system_compiler"]() else [_ZIG]

    def initialize(self, version, build_data):
        places = _tool["PLACES"]
        if version == "editable":
            folder = places.LIBRARIES
        else:
            self._drafts = tempfile.TemporaryDirectory()
            folder = Path(self._drafts.name)
            build_data["force_include"][str(folder)] = "fdrx_backends/numpy/lib"
            # The libraries use only Python's stable interface, so one wheel serves every version.
            system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["tag"], build_data["pure_python"] = f"py3-none-{system}", False
        try:
            _tool["build"](folder)
        except OSError as error:
            # fdrx then runs on plain NumPy, and gives this reason.
            folder.mkdir(exist_ok=True)
            (folder / places.FAILURE).write_text(str(error), "utf-8")
            self.app.display_warning(f"fdrx's kernels could not be built: {error}")
