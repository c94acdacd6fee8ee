"""Translates a generated kernel to C, statement for statement, and times it."""

import ast
import ctypes
import subprocess
import time
from pathlib import Path

import numpy as np

OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.RShift: ">>", ast.BitAnd: "&", ast.And: "&&", ast.Or: "||",
    ast.Not: "!", ast.USub: "-", ast.Lt: "<", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==",
    ast.BitOr: "|", ast.NotEq: "!=",
}  # fmt: skip
BURSTS, PASSES = 300, 5  # short bursts, so that some run undisturbed
DRIVER = """
void run(int *x, int n, int count, int *u, int *s, int passes) {
    while (passes--) for (int i = 0; i < count; i++) kernel(x + i * n, u, s);
}
"""


def to_c(node: ast.AST | list[ast.stmt]) -> str:
    match node:
        case list():
            return "{" + "\n".join(map(to_c, node)) + "}"
        case ast.Assign([ast.Name("t")], ast.Name("TABLES")):
            return "const short *t = TABLES;"
        case ast.Assign([target], value):
            return f"{to_c(target)} = {to_c(value)};"
        case ast.AugAssign(target, op, value):
            return f"{to_c(target)} {OPERATORS[type(op)]}= {to_c(value)};"
        case ast.If(test, body, otherwise):
            return f"if ({to_c(test)}) {to_c(body)} else {to_c(otherwise)}"
        case ast.While(test, body):
            return f"while ({to_c(test)}) {to_c(body)}"
        case ast.Break():
            return "break;"
        case ast.Return(ast.expr() as value):
            return f"return {to_c(value)};"
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) | ast.BoolOp(op, [left, right]):
            return f"({to_c(left)} {OPERATORS[type(op)]} {to_c(right)})"
        case ast.UnaryOp(op, operand):
            return f"({OPERATORS[type(op)]}{to_c(operand)})"
        case ast.IfExp(test, body, otherwise):
            return f"({to_c(test)} ? {to_c(body)} : {to_c(otherwise)})"
        case ast.Subscript(value, index):
            return f"{to_c(value)}[{to_c(index)}]"
        case ast.Name(name):
            return name
        case ast.Constant(int(value)):
            return str(int(value))
    raise NotImplementedError(ast.dump(node))


def time_in_c(source: str, library: Path, readings: list[list[int]], u: list[int], state: list[int]) -> float:
    """µs a step, after checking at each reading that C gives Python's result, inputs and state."""
    scope: dict = {}
    exec(source, scope)
    function = next(node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    tables = ", ".join(map(str, scope.get("TABLES", [0])))
    names = set(scope["step"].__code__.co_varnames[3:]) - ({"t"} if "TABLES" in scope else set())
    text = (
        f"static const short TABLES[] = {{{tables}}};\n"
        f"__attribute__((noipa)) int kernel(int *x, int *u, int *s) {{ int {', '.join(names)}; {to_c(function.body)} }}"
    )
    command = ["gcc", "-O2", "-shared", "-fPIC", "-fno-semantic-interposition", "-xc", "-", "-o", str(library)]
    subprocess.run(command, input=text + DRIVER, text=True, check=True)
    native = ctypes.CDLL(str(library))
    rows, c_u, c_state = (np.array(values, dtype=np.intc) for values in (readings, u, state))
    u, state = list(u), list(state)
    for x, row in zip(readings, rows, strict=True):
        sent = native.kernel(row.ctypes, c_u.ctypes, c_state.ctypes)
        if (sent, c_u.tolist(), c_state.tolist()) != (scope["step"](x, u, state), u, state):
            raise SystemExit(f"C and Python differ at the reading {x}")

    def burst(passes: int) -> float:
        start = time.perf_counter()
        native.run(rows.ctypes, rows.shape[1], len(rows), c_u.ctypes, c_state.ctypes, passes)
        return time.perf_counter() - start

    busy, idle = (min(burst(passes) for _ in range(BURSTS)) for passes in (PASSES, 0))
    return (busy - idle) / PASSES / len(rows) * 1e6
