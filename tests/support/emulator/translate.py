"""A PTX module as C. Each function takes the addresses of its parameters, as in a launch."""

import re

from . import instructions, ptx
from .operands import Operands, bit_pattern, c_name


def to_c(text):
    return _Module(text).source


class _Module:
    def __init__(self, text):
        self._names = Operands()
        self._shared_bytes = 0
        items = list(ptx.read(text))
        functions = [x for x in items if isinstance(x, ptx.Function)]
        parts = [f"void {c_name(x.name)}(void**);" for x in functions]
        parts += [self._variable(x) for x in items if isinstance(x, ptx.Variable)]
        parts += [self._function(x) for x in functions]
        has_barriers = any("cuda_wait" in x or "cuda_shuffle" in x for x in parts)
        self.source = "\n".join(
            [
                '#include "device.h"',
                f"enum {{ STATIC_SHARED = {_rounded_up(self._shared_bytes, 16)} }};",
                "u64 executed;",
                "const u32 static_shared = STATIC_SHARED;",
                f"const int has_barriers = {int(has_barriers)};",
                *parts,
            ]
        )

    def _variable(self, x):
        """Its declaration. Shared variables need none, being offsets in the block's memory."""
        addresses = self._names.addresses
        if x.space == "shared" and not x.length:  # Dynamic memory follows the static.
            addresses[x.name] = "STATIC_SHARED"
            return ""
        if x.space == "shared":
            offset = _rounded_up(self._shared_bytes, x.alignment)
            addresses[x.name], self._shared_bytes = str(offset), offset + x.size
            return ""
        addresses[x.name] = f"(u64){c_name(x.name)}"
        array = f"_Alignas({x.alignment}) u{ptx.bits_of(x.type)} {c_name(x.name)}[{x.length}]"
        if x.space in ("local", "param"):
            return f"{array};"
        return f"static {array} = {{{', '.join(map(self._initial, x.values))}}};"

    def _initial(self, value):
        name = re.sub(r"generic\((.*)\)", r"\1", value)
        return self._names.addresses.get(name) or bit_pattern(value)

    def _function(self, function):
        if function.body is None:
            return ""
        for i, parameter in enumerate(function.parameters):
            self._names.addresses[parameter.name] = f"(u64)parameters[{i}]"
        self._names.tables |= {x.name: x.targets for x in function.body if isinstance(x, ptx.Label)}
        lines = "\n".join(map(self._statement, function.body))
        return f"void {c_name(function.name)}(void** parameters) {{\nu8 carry;\n{lines}\n}}"

    def _statement(self, x):
        match x:
            case ptx.Instruction():
                return f"++executed; {instructions.translate(x, self._names)}"
            case ptx.Registers():
                self._names.registers.update(x.names)
                return f"Register {', '.join(map(c_name, x.names))};"
            case ptx.Variable():
                return self._variable(x)
            case ptx.Label():
                return f"{c_name(x.name)}:;"
            case "{" | "}":
                return x


def _rounded_up(size, step):
    return -(-size // step) * step
