"""Read the expression language. Only the forms listed here exist; no text is ever executed."""

import math
from collections.abc import Collection
from datetime import date
from functools import reduce
from numbers import Real
from typing import NoReturn

from bloomrisk.errors import InputError, shown, suggest
from bloomrisk.models.calendar import FIELDS
from bloomrisk.models.expression import TIME, Expr, apply, constant, node, symbol
from bloomrisk.models.tables import name_table
from bloomrisk.models.tokens import Token, refuse, tokenize

MAX_DEPTH = 100

FUNCTIONS = {
    **dict.fromkeys(["exp", "log", "log10", "sqrt", "abs", "floor"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "tanh", "asin", "acos", "atan"], 1),
    **dict.fromkeys(FIELDS, 1),
    **dict.fromkeys(["min", "max", "mod"], 2),
    "where": 3,
    "delay": 3,
}
# These act along a dimension, whose name may follow their arguments.
ALONG = {**dict.fromkeys(["sum", "prod", "least", "greatest", "cumsum"], 1), "previous": 2, "next": 2}
KEYWORDS = ("and", "or", "not")
_SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_OTHER_SPELLINGS = {"pow": "x^n", **dict.fromkeys(["if", "ifelse", "IF"], "where(condition, a, b)")}
_DECIMAL_COMMA = (
    "Write decimals with a point (0.5, not 0,5), and put a space after a comma between arguments."
)

# How tightly each sign binds.
_NOT, _COMPARISON, _NEGATION = 3, 4, 7
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_BINARY = {
    "or": (1, "or"),
    "and": (2, "and"),
    **{sign: (_COMPARISON, op) for sign, op in _COMPARISONS.items()},
    "+": (5, "add"),
    "-": (5, "sub"),
    "*": (6, "mul"),
    "/": (6, "div"),
    "^": (8, "pow"),
    "**": (8, "pow"),
}


def parse(text: str | float | date, where: str, calls: Collection[str] = ()) -> Expr:
    """The graph of `text`. `where` opens any message; the functions named in `calls` stay as `call` nodes."""
    if isinstance(text, date):
        text = text.isoformat()
    if isinstance(text, bool) or not isinstance(text, str | Real):
        raise InputError(f"{where} = {shown(text)}: give a number, or an expression in quotes.")
    return _Parser(str(text), where, calls).whole()


def is_function(name: str) -> bool:
    return name in FUNCTIONS or name in ALONG or name in _SYNONYMS or name in _OTHER_SPELLINGS


def call_parts(call: Expr) -> tuple[str, tuple[Expr, ...], dict[str, Expr]]:
    """The name, the positional arguments and the keyword arguments of a `call` node."""
    name, keywords = call.value
    split = len(call.args) - len(keywords)
    return name, call.args[:split], dict(zip(keywords, call.args[split:], strict=True))


class _Parser:
    def __init__(self, text: str, where: str, calls: Collection[str]) -> None:
        self.text, self.where, self.calls = text, where, calls
        self.tokens = tokenize(text, where)
        self.place = self.depth = 0

    def refuse(self, problem: str) -> NoReturn:
        refuse(self.where, self.text, problem)

    def peek(self, ahead: int = 0) -> Token:
        place = self.place + ahead
        return self.tokens[0 if place < 0 else place if place < len(self.tokens) else -1]

    def take(self) -> Token:
        self.place += 1
        return self.peek(-1)

    def at_decimal_comma(self) -> bool:
        before, comma, after = self.peek(-1), self.peek(), self.peek(1)
        touching = before.end == comma.start and comma.end == after.start
        return comma.text == "," and touching and before.text.isdigit() and after.kind == "number"

    def whole(self) -> Expr:
        if self.peek().kind == "end":
            self.refuse("the expression is empty. Write 0 if there is nothing to add.")
        result = self.expression()
        self.expect("")
        return result

    def expect(self, closing: str) -> None:
        before, found = self.peek(-1), self.peek()
        if found.text == closing:
            self.take()
        elif self.at_decimal_comma():
            self.refuse(_DECIMAL_COMMA)
        elif found.kind == "end":
            self.refuse(f"a '{'[' if closing == ']' else '('}' is never closed. Add the '{closing}'.")
        elif found.text == ")":
            self.refuse("a ')' has no '(' before it.")
        elif found.text == "=":
            self.refuse("give only the right-hand side of an equation; to compare, write '=='.")
        elif found.text in ("if", "else"):
            self.refuse("write a choice as where(condition, a, b).")
        elif found.text.lower() in KEYWORDS[:2]:
            self.refuse(f"write '{found.text.lower()}' in small letters.")
        elif found.kind in ("name", "number", "date") or found.text == "(":
            product = shown(f"{before.text}*{found.text}")
            self.refuse(f"a sign is missing before {shown(found.text)}. For a product, write {product}.")
        else:
            self.refuse(f"{shown(found.text)} cannot follow {shown(before.text)}.")

    def expression(self, tightest: int = 0) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep. Split it into definitions.")
        left = self.operand(tightest)
        while self.peek().text == "[":
            left = self.pick(left)
        while (entry := _BINARY.get(self.peek().text)) and entry[0] > tightest:
            strength, op = entry
            if strength == _COMPARISON:
                left = self.chain(left)
            else:
                self.take()
                left = apply(op, left, self.expression(_NEGATION if op == "pow" else strength))
        self.depth -= 1
        return left

    def pick(self, value: Expr) -> Expr:
        args, keywords, _ = self.arguments("", "]")
        if not args and not keywords:
            self.refuse('[] is empty. Pick an entry, as in P[3] or mu["greens"].')
        return node("pick", (value, *args, *keywords.values()), tuple(keywords))

    def along(self, name: str) -> Expr:
        args, keywords, _ = self.arguments(name)
        values, rest = args[: ALONG[name]], args[ALONG[name] :]
        is_named = len(rest) == 1 and rest[0].op in ("symbol", "text")
        is_whole = len(values) == ALONG[name] and not any(value.op == "text" for value in values)
        if keywords or not is_whole or (rest and not is_named):
            form = f"{name}(x" + ", edge" * (ALONG[name] > 1)
            other = {"least": "min(a, b)", "greatest": "max(a, b)", "sum": "a + b", "prod": "a*b"}.get(name)
            hint = f" For separate values, write {other}." if other else ""
            hint = hint or " `edge` is the value past the end." * (ALONG[name] > 1)
            self.refuse(f"write {form}), or {form}, layer) to name the dimension.{hint}")
        return node("along", tuple(values), (name, rest[0].value if rest else None))

    def chain(self, left: Expr) -> Expr:
        links = []
        while (sign := self.peek().text) in _COMPARISONS:
            self.take()
            right = self.expression(_COMPARISON)
            links.append(apply(_COMPARISONS[sign], *((right, left) if ">" in sign else (left, right))))
            left = right
        return reduce(lambda a, b: apply("and", a, b), links)

    def operand(self, tightest: int) -> Expr:
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.refuse(f"{shown(token.text)} is too large; the largest number is about 1e308.")
            return constant(float(token.text))
        if token.kind == "date":
            return node("date", value=token.text.replace(" ", "T").removesuffix("T00:00:00"))
        if token.text in ("-", "+"):
            inner = self.expression(_NEGATION)
            return -inner if token.text == "-" else inner
        if token.text == "not" and tightest <= _NOT:
            return apply("not", self.expression(_NOT))
        if token.text == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind == "name" and token.text not in KEYWORDS:
            if self.peek().text == "(":
                return self.call(token.text)
            return constant(math.pi) if token.text == "pi" else symbol(token.text)
        if token.text == "[":
            self.refuse(
                "'[' is not allowed: group with round brackets. Square ones pick an entry, as in P[3]."
            )
        if token.kind == "end":
            self.refuse(f"it ends after {shown(self.peek(-2).text)}. Add what should follow.")
        if token.kind == "text":
            name, hint = self.peek(-3), "A name or a date has no quotes."
            if self.peek(-2).text in ("==", "!=") and name.kind == "name":
                hint += f" For an entry of a dimension, write {name.text}[{token.text}]."
            self.refuse(f"quoted text, {shown(token.text)}, cannot stand here. {hint}")
        self.refuse(f"a number, a name or '(' should stand where {shown(token.text)} does.")

    def call(self, written: str) -> Expr:
        name = _SYNONYMS.get(written, written)
        if name in ALONG:
            return self.along(name)
        if name in _OTHER_SPELLINGS:
            self.refuse(f"there is no function '{name}'. Write {_OTHER_SPELLINGS[name]}.")
        if name not in FUNCTIONS and name not in self.calls:
            args, keywords, _ = self.arguments(name)
            if len(args) == 1 and not keywords and args[0].op != "text":
                return apply("lookup", args[0], symbol(name_table(name)))  # `check_known` judges the name
            self.refuse(
                f"{shown(name)} is no function that can be used here. "
                f"{suggest(name, dict.fromkeys([*FUNCTIONS, *self.calls]))} "
                f"A table takes one argument. For a product, write {shown(name + '*(...)')}."
            )
        args, keywords, decimal_comma = self.arguments(name)
        extreme = name in ("min", "max") and len(args) >= 2
        if name in self.calls and not extreme:
            return node("call", (*args, *keywords.values()), (name, tuple(keywords)))
        if decimal_comma and len(args) > FUNCTIONS[name]:
            self.refuse(_DECIMAL_COMMA)
        if keywords or any(arg.op == "text" for arg in args):
            self.refuse(f"the function {name}(...) takes neither named arguments nor quoted text.")
        if extreme:
            return reduce(lambda a, b: apply(name, a, b), args)
        if name == "delay":
            if len(args) != 3:
                self.refuse("write delay(x, lag, before), where `before` is the value of x before the start.")
            return apply(name, *args, TIME)  # it varies in time, whatever it delays
        if len(args) != FUNCTIONS[name]:
            needed = "2 or more" if name in ("min", "max") else FUNCTIONS[name]
            along = {"min": "least", "max": "greatest"}.get(name)
            self.refuse(
                f"{name}(...) takes {needed} argument{'s' * (needed != 1)} here, not {len(args)}."
                + (f" Along a dimension, write {along}(x)." if along else "")
            )
        return apply(name, *args)

    def arguments(self, name: str, closing: str = ")") -> tuple[list[Expr], dict[str, Expr], bool]:
        self.take()
        args: list[Expr] = []
        keywords: dict[str, Expr] = {}
        decimal_comma = False
        while self.peek().text != closing:
            if self.peek().kind == "name" and self.peek(1).text == "=":
                keyword, _ = self.take().text, self.take()
                if name in FUNCTIONS and name not in self.calls:
                    self.refuse(f"to compare, write '{keyword} == ...'; {name}(...) has no named arguments.")
                if keyword in keywords:
                    self.refuse(f"'{keyword}=' is given twice.")
                is_label = closing == "]" and self.peek().kind == "text"
                keywords[keyword] = self.quoted() if is_label else self.expression()
            elif keywords:
                self.refuse(_DECIMAL_COMMA if decimal_comma else "named arguments must come last.")
            elif self.peek().kind == "text":
                args.append(self.quoted())
            else:
                args.append(self.expression())
            if self.peek().text != ",":
                break
            decimal_comma |= self.at_decimal_comma()
            self.take()
        self.expect(closing)
        return args, keywords, decimal_comma

    def quoted(self) -> Expr:
        return node("text", value=self.take().text[1:-1])
