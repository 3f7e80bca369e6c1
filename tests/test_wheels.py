"""Each binary in a wheel keeps the promise of the wheel's tag. Pass --wheels FOLDER."""

import re
import runpy
import zipfile

import pytest

from support.data import ROOT

RELEASED = runpy.run_path(str(ROOT / "tools/targets.py"))["RELEASED"]
SOURCE = (ROOT / "backends/fdrx_backends/numpy/kernels/kernels.cpp").read_text("utf-8")
EXPORTS = {
    f"fdrx_{name}"
    for name in re.findall(r"(?:FOR_[A-Z]+\(|KERNEL\(|EXPORT [^(]* fdrx_)(\w+)", SOURCE)
}


def faults_of_elf(binary, tag):
    least = tuple(map(int, tag.split("_")[1:3]))
    for library in binary.symbols_version_requirement:
        for version in (x.name for x in library.get_auxiliary_symbols()):
            if tuple(map(int, version.removeprefix("GLIBC_").split(".")))[:2] > least:
                yield f"needs {version}"
    yield from (f"needs {x}" for x in binary.libraries if x not in ("libc.so.6", "libm.so.6"))


def faults_of_macho(binary, tag):
    least = binary.build_version.minos if binary.build_version else binary.version_min.version
    if list(least[:2]) != [int(x) for x in tag.split("_")[1:3]]:
        yield f"needs macOS {least}"
    for library in binary.libraries:
        is_own_name = library.command.name == "ID_DYLIB" and "/" not in library.name
        # Apple's own compiler links its C++ library, which every Mac has.
        if not (
            is_own_name or re.fullmatch(r"/usr/lib/lib(System\.B|c\+\+\.1)\.dylib", library.name)
        ):
            yield f"needs {library.name}"
    if tag.endswith("arm64") and not binary.has_code_signature:
        yield "is not signed, so macOS would refuse it"


def faults_of_pe(binary, tag):
    header = binary.optional_header
    # Python 3.11 runs on Windows 8.1, which calls itself 6.3.
    if (least := (header.major_subsystem_version, header.minor_subsystem_version)) > (6, 3):
        yield f"needs Windows {least}"
    own = r"(?i)kernel32\.dll|api-ms-win-crt-[\w-]+\.dll"
    yield from (f"needs {x}" for x in binary.libraries if not re.fullmatch(own, x))


def faults_of(data, tag):
    binary = pytest.importorskip("lief").parse(data)
    kind = {"manylinux": "ELF", "macosx": "MACHO", "win": "PE"}[tag.split("_")[0]]
    if binary.format.name != kind:
        yield f"is {binary.format.name}"
        return
    machine = binary.abstract.header.architecture.name
    if machine != ("X86_64" if tag.endswith(("x86_64", "amd64")) else "ARM64"):
        yield f"is for {machine}"
    names = {x.name.removeprefix("_") for x in binary.exported_functions}
    if wrong := (names - {"_mh_dylib_header", "__dso_handle"}) ^ EXPORTS:  # A linker adds those.
        yield f"exports or lacks {wrong}"
    yield from {"ELF": faults_of_elf, "MACHO": faults_of_macho, "PE": faults_of_pe}[kind](
        binary, tag
    )


@pytest.fixture
def libraries(request):
    """The libraries in the wheel that has this tag, by name."""
    if not (folder := request.config.getoption("--wheels")):
        pytest.skip("it needs --wheels")

    def read(tag):
        (path,) = folder.glob(f"fdrx-*-py3-none-{tag}.whl")
        with zipfile.ZipFile(path) as wheel:
            (about,) = (x for x in wheel.namelist() if x.endswith(".dist-info/WHEEL"))
            assert re.findall("Tag: (.*)", wheel.read(about).decode()) == [f"py3-none-{tag}"]
            names = (x for x in wheel.namelist() if x.startswith("fdrx_backends/numpy/lib/"))
            return {x.rpartition("/")[2]: wheel.read(x) for x in names}

    return read


@pytest.mark.parametrize("tag", [target.tag for target in RELEASED])
def test_a_wheel_is_what_its_tag_says(tag, libraries):
    sets = ["avx512", "avx2"] if tag.endswith(("x86_64", "amd64")) else ["neon"]
    suffix = ".dll" if tag.startswith("win") else ".so"
    found = {name: list(faults_of(data, tag)) for name, data in libraries(tag).items()}
    assert found == {name + suffix: [] for name in (*sets, "baseline")}


@pytest.mark.parametrize(
    ("tag", "false_tag", "fault"),
    [
        ("manylinux_2_17_x86_64", "manylinux_2_5_x86_64", "needs GLIBC_2.14"),
        ("manylinux_2_17_x86_64", "manylinux_2_17_aarch64", "is for X86_64"),
        ("macosx_11_0_arm64", "macosx_11_0_x86_64", "is for ARM64"),
        ("macosx_10_13_x86_64", "macosx_10_9_x86_64", "needs macOS [10, 13, 0]"),
        ("win_amd64", "manylinux_2_17_x86_64", "is PE"),
    ],
)
def test_a_false_tag_is_found_out(tag, false_tag, fault, libraries):
    (data,) = (x for name, x in libraries(tag).items() if name.startswith("baseline"))
    assert list(faults_of(data, false_tag)) == [fault]
