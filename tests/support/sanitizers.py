"""Record the emulator's launches, and play them again on real threads under a sanitizer."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .emulator.driver import view

SHIM = Path(__file__).with_name("cuda_shim.h")


class Recording:
    def __init__(self, folder):
        self.folder, self.sources, self.launches, self.kernels = folder, {}, [], set()

    def __call__(self, source, name, shape, arguments):
        space = self.sources.setdefault(source, f"file{len(self.sources)}")
        arguments = [x if isinstance(x, np.generic) else view(x) for x in arguments]
        lines, buffers = [], {}
        for i, x in enumerate(arguments):
            array = np.asarray(x)
            low, high = byte_bounds(array) if array.size else (array.ctypes.data,) * 2
            key = (low, high) if array is x else i  # Arguments may share their memory.
            if key not in buffers:
                buffers[key] = file = f"memory{len(self.launches)}_{i}"
                (self.folder / file).write_bytes(ctypes.string_at(low, high - low))
                lines.append(f'char* {file} = load("{file}", {high - low});')
            lines.append(f"char* at{i} = {buffers[key]} + {array.ctypes.data - low};")
        given = (f"{'&' * isinstance(x, np.ndarray)}at{i}" for i, x in enumerate(arguments))
        lines.append(f"void* given[] = {{{', '.join(given)}}};")
        kernel, codes = f"{space}::{name}", ", ".join(map(_code_of, arguments))
        lines.append(f"launch<{kernel}, {codes}>({kernel}, {str(shape)[1:-1]}, given);")
        lines += [f"free({file});" for file in buffers.values()]
        self.launches.append("{" + "\n".join(lines) + "}")
        self.kernels.add(name)

    def play(self, sanitizer, edit=lambda source: source):
        """What the sanitizer reports."""
        files = (
            f"namespace {space} {{\n{edit(source)}\n}}".replace('extern "C" ', "")
            for source, space in self.sources.items()
        )
        text = "\n".join([*files, "int main() {", *self.launches, "}"])
        (self.folder / "play.cpp").write_text(text)
        options = ["-std=c++17", "-pthread", f"-fsanitize={sanitizer}"]
        subprocess.run(["g++", *options, "-include", SHIM, "play.cpp"], cwd=self.folder, check=True)
        done = subprocess.run(
            "./a.out", cwd=self.folder, capture_output=True, text=True, timeout=300,
            env={"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        )  # fmt: skip
        assert bool(done.returncode) == bool(done.stderr)
        return done.stderr


def _code_of(x):
    """As `code_of` in the shim."""
    return str(100 * isinstance(x, np.ndarray) + 10 * (x.dtype.kind == "f") + x.dtype.itemsize)
