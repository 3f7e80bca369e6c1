"""Record the stand-in's launches, and play them again on real threads under a sanitizer."""

import ctypes
import subprocess

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .fake_cupy import SHIM

LOADER = """
#include <stdio.h>
static char* load(const char* name, size_t size) {
    char* memory = (char*)malloc(size);  // Exactly its size, so that an overrun is seen.
    FILE* file = fopen(name, "rb");
    if (fread(memory, 1, size, file) != size) abort();
    fclose(file);
    return memory;
}
"""


class Recording:
    def __init__(self, folder):
        self.folder, self.sources, self.launches, self.kernels = folder, {}, [], set()

    def __call__(self, source, name, shape, arguments):
        space = self.sources.setdefault(source, f"file{len(self.sources)}")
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
        lines.append(f"launch<{space}::{name}>({space}::{name}, {str(shape)[1:-1]}, given);")
        lines += [f"free({file});" for file in buffers.values()]
        self.launches.append("{" + "\n".join(lines) + "}")
        self.kernels.add(name)

    def play(self, sanitizer, edit=lambda source: source):
        """What the sanitizer reports."""
        files = (
            f"namespace {space} {{\n{edit(source)}\n}}".replace('extern "C" ', "")
            for source, space in self.sources.items()
        )
        text = "\n".join([LOADER, *files, "int main() {", *self.launches, "}"])
        (self.folder / "play.cpp").write_text(text)
        options = ["-std=c++17", "-DREAL_THREADS", "-pthread", f"-fsanitize={sanitizer}"]
        subprocess.run(["g++", *options, "-include", SHIM, "play.cpp"], cwd=self.folder, check=True)
        done = subprocess.run(
            "./a.out", cwd=self.folder, capture_output=True, text=True, timeout=300,
            env={"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        )  # fmt: skip
        assert bool(done.returncode) == bool(done.stderr)
        return done.stderr
