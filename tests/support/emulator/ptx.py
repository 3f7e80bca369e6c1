"""Reading PTX, NVIDIA's assembly language, as NVRTC writes it."""

import re
from dataclasses import dataclass

_TYPE = re.compile(r"pred|[busf](8|16|32|64)")
# Comments, and the directives that end with their line and change no result.
_IGNORED = re.compile(
    r"//.*|^\s*\.(version|target|address_size|maxntid|minnctapersm|noreturn|pragma)\b.*", re.M
)
_VARIABLE = re.compile(
    r"""\.(?P<space>global|const|shared|local|param)\s+
        (?P<attributes>(\.\w+\s+(\d+\s+)?)+)
        (?P<name>[\w$]+) (\[(?P<length>\d*)\])?
        (\s*=\s*(?P<values>.*))?""",
    re.X | re.S,
)
_FUNCTION = re.compile(
    r"""\s*(\.\w+\s+)*? \.(?P<kind>entry|func)\s*
        (?P<results>\([^)]*\))?\s* (?P<name>[\w$]+)\s* (?P<parameters>\([^)]*\))?\s*
        (?P<end>[;{])""",
    re.X,
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<text>[^;]+);)")


class Unsupported(BaseException):
    """PTX that the emulator does not know. It is no `Exception`, so that no fallback hides it."""


@dataclass
class Variable:
    space: str
    name: str
    type: str
    alignment: int
    #: 0 for the shared memory whose size a launch gives.
    length: int
    values: list

    @property
    def size(self):
        return bits_of(self.type) // 8 * self.length


@dataclass
class Registers:
    names: list


@dataclass
class Label:
    name: str
    #: The labels that it lists, if it names the table of an indirect branch.
    targets: list


@dataclass
class Instruction:
    """`@%p1 add.rn.f64 %fd3, %fd1, %fd2` has a guard, a name, a modifier, a type and operands."""

    guard: str | None
    name: str
    modifiers: list
    types: list
    operands: list

    @property
    def type(self):
        """That of the inputs."""
        return self.types[-1]

    def has(self, modifier):
        return modifier in self.modifiers


@dataclass
class Function:
    name: str
    is_kernel: bool
    #: Its results come first.
    parameters: list
    #: Variables, Registers, Labels, Instructions and the braces of scopes. None if only declared.
    body: list | None


def bits_of(type_):
    return 8 if type_ == "pred" else int(type_[1:])


def split(text):
    """The items between commas. One in braces or parentheses stays whole."""
    return [x.strip() for x in re.findall(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*", text)]


def read(ptx):
    """Each variable and function of a module."""
    text, at = _IGNORED.sub("", ptx).rstrip(), 0
    while at < len(text):
        if head := _FUNCTION.match(text, at):
            body, at = _body(text, head.end()) if head["end"] == "{" else (None, head.end())
            lists = [(head[name] or "()")[1:-1] for name in ("results", "parameters")]
            parameters = [_variable(x) for listed in lists for x in split(listed)]
            yield Function(head["name"], head["kind"] == "entry", parameters, body)
        else:
            end = text.index(";", at)
            yield _variable(text[at:end])
            at = end + 1


def _body(text, at):
    """The statements up to the brace that closes a function, and the place after that."""
    body, depth = [], 1
    while True:
        found = _STATEMENT.match(text, at)
        at = found.end()
        if found["brace"]:
            depth += 1 if found["brace"] == "{" else -1
            if depth == 0:
                return body, at
            body.append(found["brace"])
        elif found["label"]:
            body.append(Label(found["label"], []))
        elif found["text"].startswith(".branchtargets"):
            body[-1].targets = split(found["text"].removeprefix(".branchtargets"))
        elif found["text"].startswith(".reg"):
            body.append(_registers(found["text"]))
        elif found["text"].startswith("."):
            body.append(_variable(found["text"]))
        else:
            body.append(_instruction(found["text"]))


def _variable(text):
    if not (found := _VARIABLE.search(text)):
        raise Unsupported(f"the directive {text.strip()}")
    (type_,) = [x for x in re.findall(r"\w+", found["attributes"]) if _TYPE.fullmatch(x)]
    aligned = re.search(r"\.align\s+(\d+)", found["attributes"])
    alignment = int(aligned[1]) if aligned else bits_of(type_) // 8
    length = 1 if found["length"] is None else int(found["length"] or 0)
    values = split((found["values"] or "").strip().strip("{}"))
    return Variable(found["space"], found["name"], type_, alignment, length, values)


def _registers(text):
    """`.reg .b32 %r<3>` declares %r0, %r1 and %r2."""
    names = []
    for item in split(re.sub(r"\.reg\s*\.\w+", "", text)):
        stem, _, count = item.rstrip(">").partition("<")
        names += [f"{stem}{i}" for i in range(int(count))] if count else [stem]
    return Registers(names)


def _instruction(text):
    guard, opcode, operands = re.fullmatch(r"(?:@(\S+)\s+)?([\w.:]+)(.*)", text, re.S).groups()
    name, *suffixes = opcode.split(".")
    types = [x for x in suffixes if _TYPE.fullmatch(x)]
    modifiers = [x for x in suffixes if x not in types]
    return Instruction(guard, name, modifiers, types, split(operands))
