"""A PTX module as a C file: its variables, its functions, and a `Kernel` for each entry."""

import re

from tests.emulator.instructions import Instruction, bits, identifier, items_of

GUARD_BYTES = 256  # between two arrays in shared memory, so that an overrun hits neither
DYNAMIC_SHARED = 1 << 17  # where the array starts whose size the launch gives

_IGNORED = re.compile(r"//.*|^\s*\.(loc|file|version|target|address_size|pragma)\b.*", re.M)
_FUNCTION = re.compile(
    r"\s*(?:\.\w+\s+)*?\.(?P<kind>entry|func)\s*(?:\((?P<result>[^)]*)\))?\s*(?P<name>[\w$]+)"
    r"\s*(?:\((?P<parameters>[^)]*)\))?[^{;]*(?P<end>[{;])"
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+)\s*:|(?P<text>[^;]*);)")
_VARIABLE = re.compile(
    r"\.(?P<space>shared|global|const|local|param)\b.*?\.[busf](?P<width>\d+)\s+(?:\.\S+\s+|\d+\s+)*"
    r"(?P<name>[\w$%]+)\s*(?:\[(?P<count>\d*)\])?\s*(?:=\s*(?P<values>.*))?$",
    re.S,
)
_INSTRUCTION = re.compile(r"(?:@(?P<guard>\S+)\s+)?(?P<opcode>[\w.:]+)\s*(?P<operands>.*)", re.S)
_CONSTANT = '__attribute__((used, section("constants")))'
_PREAMBLE = f"""#include "machine.h"
static u8 no_constant {_CONSTANT};
extern u8 __start_constants[] __attribute__((visibility("hidden")));
extern u8 __stop_constants[] __attribute__((visibility("hidden")));"""


class Translation:
    def __init__(self, ptx):
        self.shared = []  # the start and the size of each array
        self._ptx, self._at, self._lines = _IGNORED.sub("", ptx).rstrip(), 0, [_PREAMBLE]
        self._work = []  # of the instructions since the last label or branch
        while self._at < len(self._ptx):
            if head := self._take(_FUNCTION):
                self._function(head)
            else:
                self._variable(self._take(_STATEMENT)["text"])
        self.source = "\n".join(self._lines)

    def _take(self, pattern):
        if found := pattern.match(self._ptx, self._at):
            self._at = found.end()
        return found

    def _function(self, head):
        name, is_entry = identifier(head["name"]), head["kind"] == "entry"
        declared = items_of(head["result"] or "") + items_of(head["parameters"] or "")
        pointers = [f"u8 *{identifier(_VARIABLE.search(each)['name'])}" for each in declared]
        signature = f"static void {name}({'void **given' if is_entry else ', '.join(pointers)})"
        self._lines.append(signature + head["end"])
        if head["end"] == ";":
            return
        if is_entry:
            self._lines += [f"{pointer} = given[{k}];" for k, pointer in enumerate(pointers)]
        self._lines.append("u64 *work = thread->work;")
        self._body()
        if is_entry:
            self._lines.append(
                f"Kernel entry{name} = {{{name}, __start_constants, __stop_constants}};"
            )

    def _body(self):
        depth = 1
        while depth:
            brace, label, text = self._take(_STATEMENT).groups()
            if brace:
                depth += 1 if brace == "{" else -1
                self._lines.append(brace)
            elif label:
                self._count()
                self._lines.append(f"{identifier(label)}:;")
            elif text.startswith(".reg"):
                self._registers(text)
            elif text.startswith("."):
                self._variable(text)
            elif text:
                self._instruction(text)

    def _instruction(self, text):
        guard, opcode, operands = _INSTRUCTION.fullmatch(text).groups()
        instruction = Instruction.parse(opcode, operands)
        self._work.append(instruction.work)
        if instruction.name in ("bra", "ret"):
            self._count()
        condition = f"if ({bits(guard)}) " if guard else ""
        self._lines.append(f"{condition}{{ {instruction.as_c()} }}")

    def _count(self):
        totals = enumerate(map(sum, zip(*self._work, strict=True)))
        self._lines.append("".join(f"work[{kind}] += {total};" for kind, total in totals if total))
        self._work = []

    def _registers(self, text):
        for item in items_of(re.sub(r"\.reg\s*\.\w+", "", text)):
            stem, _, count = item.removesuffix(">").partition("<")
            names = [f"{stem}{k}" for k in range(int(count))] if count else [stem]
            self._lines.append(f"u64 {', '.join(map(identifier, names))};")

    def _variable(self, text):
        space, width, name, count, values = _VARIABLE.search(text.strip()).groups()
        name, array = identifier(name), f"u{width} {identifier(name)}[{count or 1}]"
        if space == "shared" and count == "":
            line = f"enum {{ {name} = {DYNAMIC_SHARED} }};"
        elif space == "shared":
            start = (sum(self.shared[-1]) // GUARD_BYTES + 2 if self.shared else 1) * GUARD_BYTES
            self.shared.append((start, int(count or 1) * int(width) // 8))
            line = f"enum {{ {name} = {start} }};"
        elif space in ("local", "param"):
            line = f"_Alignas(16) {array};"
        else:  # the addresses among the values are those of messages, which nothing here reads
            items = ["0" if "(" in v else bits(v) for v in items_of((values or "0").strip("{} "))]
            line = f"static _Alignas(16) {array} {_CONSTANT} = {{{', '.join(items)}}};"
        self._lines.append(line)
