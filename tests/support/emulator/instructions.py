"""Each PTX instruction, as C statements. One that is not listed here is an error.

So is a modifier that is not listed with its instruction, since it could change the result.
"""

from .operands import c_name, c_type
from .ptx import Unsupported, bits_of, split

_TRANSLATORS = {}
_SPACES = "global shared local const param"
_ROUNDING = {"rz": "TOWARD_ZERO", "rm": "DOWNWARD", "rp": "UPWARD"}


def translate(instruction, names):
    """`names` are the module's `Operands`."""
    name = instruction.name + ".cc" * instruction.has("cc")
    function, modifiers = _TRANSLATORS.get(name, (None, set()))
    if not function or not modifiers.issuperset(instruction.modifiers):
        raise _unknown(instruction)
    guard = f"if ({names.read(instruction.guard, 'pred')}) " if instruction.guard else ""
    return f"{guard}{{ {function(instruction, names)} }}"


def _unknown(x):
    return Unsupported(f"the instruction {'.'.join([x.name, *x.modifiers, *x.types])}")


def _translates(instructions, modifiers=""):
    def register(function):
        for name in instructions.split():
            _TRANSLATORS[name] = function, set(modifiers.split())
        return function

    return register


def _chosen(x, table):
    """The entry for whichever of the instruction's modifiers the table has, or None."""
    return next((table[name] for name in x.modifiers if name in table), None)


def _flushed(x, type_, value):
    """With .ftz, a subnormal float32 counts as zero."""
    return f"flush({value})" if x.has("ftz") and type_ == "f32" else value


def _compute(x, names, formula, inputs=None, result=None):
    """The first operand becomes `formula` of the others, which it calls a, b, c and d.

    `inputs` and `result` are their types, where those are not the instruction's own.
    """
    target, *sources = x.operands
    inputs, result = inputs or [x.type] * len(sources), result or x.type
    rounding = _chosen(x, _ROUNDING)
    # Being volatile keeps the arithmetic between the two changes of the rounding.
    qualifier = "volatile " if rounding else ""
    code = [
        f"{qualifier}{c_type(type_)} {letter} = {_flushed(x, type_, names.read(source, type_))};"
        for letter, source, type_ in zip("abcd"[: len(sources)], sources, inputs, strict=True)
    ]
    if rounding:
        code.append(f"cuda_round({rounding}); volatile {result} rounded = {formula};")
        code.append("cuda_round(TO_NEAREST);")
        formula = "rounded"
    if x.has("sat"):
        if result[0] != "f":
            raise _unknown(x)
        formula = f"fmin(fmax({formula}, 0), 1)"
    return " ".join([*code, names.write(target, result, _flushed(x, result, formula))])


# Arithmetic. An approximate instruction is computed exactly, which its error bound allows.

_ON_ANY = {"add": "a + b", "sub": "a - b", "neg": "-a"}
_ON_FLOATS = _ON_ANY | {
    "mul": "a * b",
    "div": "a / b",
    "rcp": "1 / a",
    "fma": "sizeof a == 4 ? fmaf(a, b, c) : fma(a, b, c)",
    "abs": "fabs(a)",
    "min": "fmin(a, b)",
    "max": "fmax(a, b)",
    "copysign": "copysign(b, a)",
    "sqrt": "sqrt(a)",
    "rsqrt": "1 / sqrt(a)",
    "ex2": "exp2(a)",
    "lg2": "log2(a)",
}
_ON_INTEGERS = _ON_ANY | {
    "div": "b ? a / b : -1",
    "rem": "b ? a % b : -1",
    "abs": "a < 0 ? -a : a",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "~a",
    "popc": "__builtin_popcountll(a)",
    "clz": "a ? __builtin_clzll(a) + 8 * sizeof a - 64 : 8 * sizeof a",
    "prmt": "permute_bytes(a, b, c)",
}
_FLOAT_MODIFIERS = "rn rz rm rp ftz sat approx full"


@_translates(" ".join(_ON_FLOATS | _ON_INTEGERS), _FLOAT_MODIFIERS)
def _arithmetic(x, names):
    formulas = _ON_FLOATS if x.type[0] == "f" else _ON_INTEGERS
    if x.name not in formulas:
        raise _unknown(x)
    return _compute(x, names, formulas[x.name])


@_translates("mul mad", f"lo hi wide {_FLOAT_MODIFIERS}")
def _multiply(x, names):
    """Integers give the low or the high half of their product, or all of it."""
    if x.type[0] == "f":
        return _arithmetic(x, names)
    wide = f"{x.type[0]}{2 * bits_of(x.type)}"
    result = wide if x.has("wide") else x.type
    product = f"(({wide})a * b >> {bits_of(x.type) if x.has('hi') else 0})"
    if x.name == "mul":
        return _compute(x, names, product, result=result)
    return _compute(x, names, f"{product} + c", [x.type, x.type, result], result)


@_translates("add.cc addc addc.cc sub.cc subc subc.cc mad.cc madc madc.cc", "cc lo hi")
def _with_carry(x, names):
    """A name that ends in c takes the carry, and .cc sets it."""
    bits = bits_of(x.type)
    sign = "-" if x.name.startswith("sub") else "+"
    total = f"(u128)(u{bits})a {sign} (u{bits})b"
    if x.name.startswith("mad"):
        product = f"({x.type[0]}128)a * b >> {bits if x.has('hi') else 0}"
        total = f"(u128)(u{bits})({product}) + (u{bits})c"
    if x.name.endswith("c"):
        total += f" {sign} carry"
    return _compute(x, names, total) + f" carry = ({total}) >> {bits} & 1;" * x.has("cc")


@_translates("shl shr")
def _shift(x, names):
    """A shift by the whole width or more is defined, unlike C's."""
    formula = "(u128)a << (b < 64 ? b : 64)" if x.name == "shl" else "(s128)a >> (b < 64 ? b : 64)"
    return _compute(x, names, formula, [x.type, "u32"])


@_translates("shf", "l r wrap")
def _funnel_shift(x, names):
    both = "((u64)b << 32 | a)"
    return _compute(x, names, f"{both} << c % 32 >> 32" if x.has("l") else f"{both} >> c % 32")


@_translates("bfe")
def _extract_bits(x, names):
    formula = f"c ? ({'s128' if x.type[0] == 's' else 'u128'})((u128)a << (128 - b - c)) "
    return _compute(x, names, formula + ">> (128 - c) : 0", [x.type, "u32", "u32"])


@_translates("bfi")
def _insert_bits(x, names):
    field = "((((u128)1 << d) - 1) << c)"
    formula = f"b & ~{field} | (u128)a << c & {field}"
    return _compute(x, names, formula, [x.type, x.type, "u32", "u32"])


_TO_WHOLE = {"rni": "rint(a)", "rzi": "trunc(a)", "rmi": "floor(a)", "rpi": "ceil(a)"}


@_translates("cvt", f"{' '.join(_TO_WHOLE)} {_FLOAT_MODIFIERS}")
def _convert(x, names):
    result, source = x.types
    if "f16" in x.types:
        raise _unknown(x)
    value = _chosen(x, _TO_WHOLE) or "a"
    if source[0] == "f" and result[0] != "f":
        # The result saturates. NaN gives 0, or only the top bit if either type has 64.
        top = 1 << bits_of(result) - 1
        low, high = (-top, top - 1) if result[0] == "s" else (0, 2 * top - 1)
        nan = top if 64 in map(bits_of, x.types) else 0
        value = f"a != a ? {nan}ull : saturate({value}, {low}.0, {high}ull)"
    return _compute(x, names, f"({result})({value})", result=result)


# Comparing and selecting

_ORDERED = {
    "eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b",
    "ge": "a >= b", "num": "a == a && b == b",
}  # fmt: skip
_COMPARISONS = _ORDERED | {f"{name}u": f"{x} || a != a || b != b" for name, x in _ORDERED.items()}
_COMPARISONS["nan"] = "a != a || b != b"
_CLASSES = {
    "finite": "__builtin_isfinite(a)",
    "infinite": "__builtin_isinf(a) != 0",
    "notanumber": "a != a",
}


@_translates("setp", f"ftz {' '.join(_COMPARISONS)}")
def _compare(x, names):
    return _compute(x, names, _chosen(x, _COMPARISONS), result="pred")


@_translates("testp", " ".join(_CLASSES))
def _classify(x, names):
    return _compute(x, names, _chosen(x, _CLASSES), result="pred")


@_translates("selp")
def _select(x, names):
    return _compute(x, names, "c ? a : b", [x.type, x.type, "pred"])


# Moving data


@_translates("mov")
def _move(x, names):
    """Braces, as in `mov.b64 {%r1, %r2}, %rd1`, hold the parts of a register from the low end."""
    target, source = x.operands
    if "{" not in target + source:
        return _compute(x, names, "a")
    parts = split((target if "{" in target else source).strip("{}"))
    width = bits_of(x.type) // len(parts)
    if "{" in source:
        terms = (f"(u64){names.read(y, f'u{width}')} << {width * i}" for i, y in enumerate(parts))
        return names.write(target, x.type, " | ".join(terms))
    writes = (names.write(y, f"u{width}", f"whole >> {width * i}") for i, y in enumerate(parts))
    return f"u64 whole = {names.read(source, x.type)}; {' '.join(writes)}"


@_translates("cvta", f"to {_SPACES}")
def _convert_address(x, names):
    """An address in shared memory is an offset. All others are the host's own."""
    if not x.has("shared"):
        return _compute(x, names, "a")
    return _compute(x, names, f"a {'-' if x.has('to') else '+'} (u64)cuda_shared")


@_translates("ld st", f"v2 v4 nc volatile {_SPACES}")
def _load_or_store(x, names):
    values, address = x.operands if x.name == "ld" else reversed(x.operands)
    values, type_ = split(values.strip("{}")), x.type
    pointer = names.pointer(x, address, bits_of(type_) // 8 * len(values))
    if x.name == "ld":
        moves = [names.write(value, type_, f"at[{i}]") for i, value in enumerate(values)]
    else:
        moves = [f"at[{i}] = {names.read(value, type_)};" for i, value in enumerate(values)]
    return f"{c_type(type_)}* at = {pointer}; {' '.join(moves)}"


_UPDATES = {"add": "old + b", "max": "old > b ? old : b", "min": "old < b ? old : b"}


@_translates("atom red", f"{' '.join(_UPDATES)} {_SPACES}")
def _atomic(x, names):
    """Only one thread runs at a time, so every update is atomic."""
    target, address, value = x.operands if x.name == "atom" else ["_", *x.operands]
    pointer = names.pointer(x, address, bits_of(x.type) // 8)
    return (
        f"{c_type(x.type)} *at = {pointer}, old = *at, b = {names.read(value, x.type)}; "
        f"*at = {_chosen(x, _UPDATES)}; {names.write(target, x.type, 'old')}"
    )


# Control


@_translates("bra", "uni")
def _branch(x, names):
    return f"goto {c_name(x.operands[0])};"


@_translates("brx", "idx uni")
def _branch_by_index(x, names):
    index, table = x.operands
    cases = (f"case {i}: goto {c_name(label)};" for i, label in enumerate(names.tables[table]))
    return f"switch ({names.read(index, 'u32')}) {{ {' '.join(cases)} }}"


@_translates("call", "uni")
def _call(x, names):
    """`call (result), function, (arguments)` passes the addresses of its variables."""
    (function,) = [y for y in x.operands if y[0] != "("]
    variables = [y for listed in x.operands if listed[0] == "(" for y in split(listed[1:-1])]
    addresses = ", ".join(f"(void*){names.addresses[y]}" for y in variables)
    return f"{c_name(function)}((void*[]){{{addresses}}});"


@_translates("ret")
def _return(x, names):
    return "return;"


@_translates("trap")
def _trap(x, names):
    return 'cuda_fail("a trap");'


@_translates("bar barrier", "sync warp")
def _barrier(x, names):
    if x.operands != ["-1" if x.has("warp") else "0"]:
        raise Unsupported(f"a barrier for only some threads: {x.operands}")
    return f"cuda_wait({'FOR_WARP' if x.has('warp') else 'FOR_BLOCK'});"


_SHUFFLES = {"up": "UP", "down": "DOWN", "bfly": "BUTTERFLY", "idx": "INDEXED"}


@_translates("shfl", f"sync {' '.join(_SHUFFLES)}")
def _shuffle(x, names):
    """`shfl value|found, a, b, c, mask` reads another lane's a."""
    value, _, found = x.operands[0].partition("|")
    arguments = ", ".join(names.read(y, "u32") for y in x.operands[1:4])
    return (
        f"int found; u32 value = cuda_shuffle({_chosen(x, _SHUFFLES)}, {arguments}, &found); "
        + names.write(value.strip(), "u32", "value")
        + names.write(found.strip() or "_", "pred", "found")
    )
