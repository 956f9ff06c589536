"""What each PTX instruction does, as C. One that is not known here is refused."""

import re
from typing import NamedTuple

TYPE = re.compile(r"[bus](8|16|32|64)|f(32|64)|pred")
ROUNDINGS = {"rm": "FE_DOWNWARD", "rp": "FE_UPWARD", "rz": "FE_TOWARDZERO"}
TO_WHOLE = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
COMPARISONS = {"eq": "a == b", "ne": "a < b || a > b", "num": "a == a && b == b"}
COMPARISONS |= {"lt": "a < b", "le": "a <= b", "gt": "a > b", "ge": "a >= b"}
COMPARISONS |= {f"{name}u": f"a != a || b != b || {test}" for name, test in COMPARISONS.items()}
COMPARISONS |= {"nan": "a != a || b != b", "lo": "a < b", "ls": "a <= b"}
COMPARISONS |= {"hi": "a > b", "hs": "a >= b"}
UNCHECKED_SPACES = {"param", "local", "const"}
# These order or cache accesses, or allow an error that the exact result is within.
WITHOUT_EFFECT = {"rn", "approx", "full", "nc", "volatile", "relaxed", "gpu", "sys", "cta", "uni"}
WITHOUT_EFFECT |= {"sync", "aligned", "global", "lo"}
SLOW_FLOAT64 = 8  # the operations of a division or a root, which ptxas expands

# The sources are a, b, c and d. BITS is the width of the instruction's type.
OF_REALS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "fma": "BITS == 32 ? fmaf(a, b, c) : fma(a, b, c)",
    "rcp": "1 / a",
    "neg": "-a",
    "abs": "fabs(a)",
    "min": "fmin(a, b)",
    "max": "fmax(a, b)",
    "sqrt": "sqrt(a)",
    "rsqrt": "1 / sqrt(a)",
    "ex2": "exp2(a)",
    "lg2": "log2(a)",
    "copysign": "copysign(b, a)",
}
OF_WHOLES = {
    "add": "(u64)a + b",
    "sub": "(u64)a - b",
    "mul": "(u64)a * b",
    "mad": "(u64)a * b + c",
    "mul.hi": "(u128)a * b >> BITS",
    "mad.hi": "((u128)a * b >> BITS) + c",
    "div": "b ? (s128)a / b : -1",
    "rem": "b ? (s128)a % b : -1",
    "neg": "-(u64)a",
    "abs": "a < 0 ? -(u64)a : a",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "~a",
    "shl": "(u32)b < BITS ? (u64)a << (u32)b : 0",
    "shr": "(s128)a >> ((u32)b < BITS ? (u32)b : BITS)",
    "shf.l.wrap": "((u64)b << 32 | a) << (c & 31) >> 32",
    "shf.r.wrap": "((u64)b << 32 | a) >> (c & 31)",
    "bfe": "(u8)c ? (__typeof__(a))((u64)(a >> (u8)b) << (BITS - (u8)c)) >> (BITS - (u8)c) : 0",
    "bfi": "b ^ ((b ^ (u64)a << (u8)c) & low_bits((u8)d) << (u8)c)",
    "popc": "__builtin_popcountll(a)",
    "clz": "a ? __builtin_clzll(a) - (64 - BITS) : BITS",
    "bfind.shiftamt": "a ? __builtin_clzll(a) - (64 - BITS) : -1",
    "brev": "reversed(a, BITS)",
    "prmt": "permuted(a, b, c)",
}
# The lane that a shuffle reads, and whether it exists.
SHUFFLES = {
    "up": ("lane - step", "source >= last"),
    "down": ("lane + step", "source <= last"),
    "bfly": ("lane ^ step", "source <= last"),
    "idx": ("(lane & segment) | (step & ~segment)", "source <= last"),
}


class Instruction(NamedTuple):
    name: str
    modifiers: list[str]
    types: list[str]
    operands: list[str]

    @classmethod
    def parse(cls, opcode, operands):
        name, *parts = opcode.split(".")
        types = [part.replace("b", "u") for part in parts if TYPE.fullmatch(part)]
        modifiers = [part for part in parts if not TYPE.fullmatch(part)]
        return cls(name, modifiers, types, items_of(operands))

    def allow(self, *known):
        if unknown := set(self.modifiers) - WITHOUT_EFFECT - set(known):
            raise NotImplementedError(f"{self.name} with {sorted(unknown)}")

    def choice(self, options):
        return next((modifier for modifier in self.modifiers if modifier in options), None)

    @property
    def work(self):
        """As in machine.h. Moves are free, since ptxas removes nearly all."""
        float64 = "f64" in self.types and self.name in {*OF_REALS, "setp", "cvt"}
        float64 &= self.name not in ("neg", "abs", "copysign")  # these only touch the sign
        is_slow = self.name in ("div", "sqrt", "rcp") and "approx" not in self.modifiers
        accesses = self.name in ("ld", "st", "atom", "red")
        return (
            self.name not in ("mov", "cvta") and "param" not in self.modifiers,
            float64 * (SLOW_FLOAT64 if is_slow else 1),
            accesses and not self.choice({*UNCHECKED_SPACES, "shared"}),
            self.name in ("bar", "barrier") and "warp" not in self.modifiers,
        )

    def as_c(self):
        return SPECIAL.get(self.name, _arithmetic)(self)


def items_of(text):
    """Split at the commas that are in no brackets."""
    return [item.strip() for item in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text.strip())]


def identifier(name):
    return "_" + re.sub(r"\W", lambda sign: f"_{ord(sign[0]):x}", name)


def bits(operand):
    if operand.startswith("!"):
        return f"!{bits(operand[1:])}"
    if place := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", operand):
        return f"{'thread->' * (place[1] == 'tid')}{place[1]}[{'xyz'.index(place[2])}]"
    if special := {"%laneid": "thread->laneid", "WARP_SZ": "32"}.get(operand):
        return special
    if re.fullmatch(r"0[fd][0-9A-F]{8,16}", operand, re.I):
        return f"0x{operand[2:]}ull"
    if re.match(r"-?\d", operand):
        return f"{operand.removesuffix('U')}ull"
    name, _, offset = operand.partition("+")
    return f"((u64){identifier(name.strip())} + {offset or 0})"


def _assign(target, kind, value):
    return "" if target == "_" else f"{identifier(target)} = of_{kind}({value});"


def _sources(op, kinds, qualifier=""):
    """Declares a, b, c and d."""
    flush = "FLUSHED" if "ftz" in op.modifiers else ""
    return " ".join(
        f"{qualifier} {kind} {name} = {flush * (kind[0] == 'f')}(as_{kind}({bits(operand)}));"
        for name, kind, operand in zip("abcd", kinds, op.operands[1:], strict=False)
    )


def _real_result(op, sources, kind, value):
    """`volatile` keeps the arithmetic between the two changes of the rounding mode."""
    if mode := ROUNDINGS.get(op.choice(ROUNDINGS)):
        code = f"fesetround({mode}); {_sources(op, sources, 'volatile')}"
        code += f" volatile {kind} result = {value}; fesetround(FE_TONEAREST);"
    else:
        code = f"{_sources(op, sources)} {kind} result = {value};"
    code += " result = FLUSHED(result);" * ("ftz" in op.modifiers)
    code += " result = CLAMPED(result, 0, 1);" * ("sat" in op.modifiers)
    if kind == "f64" and "approx" in op.modifiers and "ftz" in op.modifiers:
        code += " result = as_f64(of_f64(result) >> 32 << 32);"  # it gives the upper word only
    return code + _assign(op.operands[0], kind, "result")


def _arithmetic(op):
    [kind] = op.types or [""]
    width = kind[1:] if kind != "pred" else "1"
    if kind.startswith("f") and op.name in OF_REALS:
        op.allow("ftz", "sat", *ROUNDINGS)
        return _real_result(op, [kind] * 3, kind, OF_REALS[op.name].replace("BITS", width))
    key = ".".join([op.name, *(m for m in op.modifiers if m not in ("lo", "wide"))])
    if key not in OF_WHOLES or kind.startswith("f"):
        raise NotImplementedError(".".join([op.name, *op.modifiers, kind]))
    result = f"{kind[0]}{2 * int(width)}" if "wide" in op.modifiers else kind
    value = _assign(op.operands[0], result, OF_WHOLES[key].replace("BITS", width))
    return _sources(op, [kind, kind, result, kind]) + value


def _move(op):
    op.allow()
    target, source = op.operands
    kind = op.types[0].replace("f", "u")
    if not (vector := next((each for each in op.operands if each[0] == "{"), None)):
        return _assign(target, kind, bits(source))
    parts = items_of(vector[1:-1])
    width = int(kind[1:]) // len(parts)
    if vector is source:
        shifted = (f"(u64)(u{width}){bits(part)} << {k * width}" for k, part in enumerate(parts))
        return _assign(target, kind, " | ".join(shifted))
    pieces = (_assign(part, f"u{width}", f"whole >> {k * width}") for k, part in enumerate(parts))
    return f"u64 whole = {bits(source)}; {''.join(pieces)}"


def _convert(op):
    op.allow("ftz", "sat", *ROUNDINGS, *TO_WHOLE)
    target, source = op.types
    value = f"{TO_WHOLE.get(op.choice(TO_WHOLE), '')}(a)"
    if target[0] == "f":
        return _real_result(op, [source], target, value)
    if source[0] == "f" or "sat" in op.modifiers:
        most = f"{'U' * (target[0] == 'u')}INT{target[1:]}_MAX"
        least = f"INT{target[1:]}_MIN" if target[0] == "s" else "0"
        value = f"CLAMPED((long double){value}, {least}, {most})"
    return _sources(op, [source]) + _assign(op.operands[0], target, value)


def _convert_address(op):
    op.allow("to", "shared", *UNCHECKED_SPACES)
    shift = f"{'-' if 'to' in op.modifiers else '+'} (u64)memory" * ("shared" in op.modifiers)
    return _assign(op.operands[0], op.types[0], f"{bits(op.operands[1])} {shift}")


def _compare(op):
    op.allow("ftz", "and", "or", *COMPARISONS)
    test = COMPARISONS[op.modifiers[0]]
    if joint := op.choice(("and", "or")):
        test = f"({test}) {'&' if joint == 'and' else '|'} c"
    kind = op.types[0]
    return _sources(op, [kind, kind, "pred"]) + _assign(op.operands[0], "pred", test)


def _select(op):
    kind = op.types[0].replace("f", "u")
    return _sources(op, [kind, kind, "pred"]) + _assign(op.operands[0], kind, "c ? a : b")


def _address(op, operand):
    address = bits(operand[1:-1])
    return f"u64 at = {'(u64)memory + (u32)' * ('shared' in op.modifiers)}{address};"


def _element(op, kind, number, access):
    at = f"at + {number} * sizeof({kind})"
    checked = at if op.choice(UNCHECKED_SPACES) else f"reach({at}, sizeof({kind}), {access})"
    return f"*({kind} *)({checked})"


def _load_or_store(op):
    op.allow("v2", "v4", "shared", *UNCHECKED_SPACES)
    registers, place = op.operands[:: 1 if op.name == "ld" else -1]
    kind, registers = op.types[0].replace("f", "u"), items_of(registers.strip("{}"))
    code = _address(op, place)
    if len(registers) > 1 and not op.choice(UNCHECKED_SPACES):
        code += f'if (at % ({len(registers)} * sizeof({kind}))) fault("a misaligned vector");'
    for number, register in enumerate(registers):
        if op.name == "ld":
            code += _assign(register, kind, _element(op, kind, number, "READ"))
        else:
            code += f"{_element(op, kind, number, 'WRITE')} = {bits(register)};"
    return code


def _atomic(op):
    [kind] = op.types
    updates = (OF_REALS if kind[0] == "f" else OF_WHOLES) | {"exch": "b", "cas": "a == b ? c : a"}
    op.allow("shared", *updates)
    target, place, *values = ["_", *op.operands] if op.name == "red" else op.operands
    given = (f"{kind} {n} = as_{kind}({bits(v)});" for n, v in zip("bc", values, strict=False))
    return (
        f"{_address(op, place)} {kind} *cell = &{_element(op, kind, 0, 'ATOMIC')}, a = *cell;"
        f"{''.join(given)} *cell = {updates[op.choice(updates)]}; {_assign(target, kind, 'a')}"
    )


def _barrier(op):
    op.allow("warp")
    return f"ballot({bits(op.operands[0])}, 0);" if "warp" in op.modifiers else "barrier(__LINE__);"


def _shuffle(op):
    op.allow(*SHUFFLES)
    (source, exists), targets = SHUFFLES[op.choice(SHUFFLES)], [*op.operands[0].split("|"), "_"]
    return (
        f"{_sources(op, ['u32'] * 4)} s32 lane = thread->laneid, step = b & 31,"
        f" segment = c >> 8 & 31, last = (lane & segment) | (c & 31 & ~segment), source = {source};"
        + _assign(targets[0], "u32", f"warp_values(d, a)[{exists} ? source : lane]")
        + _assign(targets[1], "pred", exists)
    )


def _vote(op):
    results = {"ballot": "ballot(b, a)", "any": "!!ballot(b, a)", "all": "!ballot(b, !a)"}
    op.allow(*results)
    value = _assign(op.operands[0], op.types[0], results[op.choice(results)])
    return _sources(op, ["pred", "u32"]) + value


def _call(op):
    operands = op.operands if op.operands[0][0] == "(" else ["()", *op.operands]
    result, function, arguments = [*operands, "()"][:3]
    if function == "__assertfail":
        return 'fault("a failed assertion");'
    names = items_of(result[1:-1]) + items_of(arguments[1:-1])
    return f"{identifier(function)}({', '.join(map(identifier, names))});"


SPECIAL = {
    "mov": _move,
    "cvt": _convert,
    "cvta": _convert_address,
    "setp": _compare,
    "selp": _select,
    "ld": _load_or_store,
    "st": _load_or_store,
    "atom": _atomic,
    "red": _atomic,
    "bar": _barrier,
    "barrier": _barrier,
    "shfl": _shuffle,
    "vote": _vote,
    "call": _call,
    "bra": lambda op: f"goto {identifier(op.operands[0])};",
    "ret": lambda op: "return;",
    "trap": lambda op: 'fault("a trap");',
    "membar": lambda op: "",
}
