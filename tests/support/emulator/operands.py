"""An instruction's operands, as C. A register is a union, with a member for each type."""

import re

from .ptx import Unsupported, bits_of

_SPECIAL = {"%laneid": "cuda_thread.lane", "WARP_SZ": "32"}
for _axis in "xyz":
    _SPECIAL[f"%tid.{_axis}"] = f"cuda_thread.index.{_axis}"
    _SPECIAL[f"%ntid.{_axis}"] = f"cuda_launch.block.{_axis}"
    _SPECIAL[f"%ctaid.{_axis}"] = f"cuda_block.{_axis}"
    _SPECIAL[f"%nctaid.{_axis}"] = f"cuda_launch.grid.{_axis}"


def c_type(type_):
    """Predicates and plain bits are unsigned."""
    return f"u{bits_of(type_)}" if type_[0] in "pb" else type_


def c_name(name):
    return "ptx_" + name.replace("%", "")


def bit_pattern(constant):
    """An integer, or a float in PTX's hexadecimal, as a C integer with the same bits."""
    if re.fullmatch(r"0[dDfF][0-9A-Fa-f]{8,16}", constant):
        return f"0x{constant[2:]}ull"
    if re.fullmatch(r"-?(0[xX][0-9A-Fa-f]+|\d+)U?", constant):
        return f"{int(constant.rstrip('U'), 0) % 2**64}ull"
    raise Unsupported(f"the operand {constant}")


class Operands:
    """What the names in a module stand for."""

    def __init__(self):
        self.registers = set()
        #: The address of each variable and parameter, as C.
        self.addresses = {}
        #: The labels of each indirect branch.
        self.tables = {}

    def read(self, operand, type_):
        if operand.startswith("!"):
            return f"!{self.read(operand[1:], type_)}"
        if operand in self.registers:
            return f"{c_name(operand)}.{c_type(type_)}"
        if known := _SPECIAL.get(operand) or self.addresses.get(operand):
            return f"({c_type(type_)}){known}"
        if type_ == "pred":
            return f"({bit_pattern(operand)} != 0)"
        if type_[0] == "f" and not operand.lower().startswith("0d" if type_ == "f64" else "0f"):
            raise Unsupported(f"the {type_} constant {operand}")
        return f"(Register){{{bit_pattern(operand)}}}.{c_type(type_)}"

    def write(self, operand, type_, value):
        """An integer is extended, since its register may be wider than its type."""
        if operand == "_":
            return ""
        if type_[0] == "f":
            return f"{c_name(operand)}.{type_} = {value};"
        if type_ == "pred":
            return f"{c_name(operand)}.u64 = ({value}) & 1;"
        return f"{c_name(operand)}.u64 = ({c_type(type_)})({value});"

    def pointer(self, instruction, operand, size):
        """What `[%rd1+8]` points to, checked for an access of so many bytes."""
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{self.read(base.strip(), 'u64')} + {offset or 0}"
        if instruction.has("param"):
            return f"(void*)({address})"
        return f"{'in_shared' if instruction.has('shared') else 'aligned'}({address}, {size})"
