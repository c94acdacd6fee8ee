"""Rewrites exported source so that a small board can store and compile it."""

import ast
import io
import re
import string
import tokenize

LEFT_OUT = ("Trigger.measure", "Trigger.setpoint", "Trigger.input")  # of a micro:bit, where ql_units does their work


def without_spaces(source: str) -> str:
    """The same lines, with no space or comment that can go."""
    text, depth, last = "", 0, ""
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        depth += (token.type == tokenize.INDENT) - (token.type == tokenize.DEDENT)
        if token.type in (tokenize.NEWLINE, tokenize.NL):
            text, last = text + token.string, ""
        elif token.type == getattr(tokenize, "FSTRING_START", None):  # several tokens from Python 3.12
            return source
        elif token.string.strip() and token.type != tokenize.COMMENT:
            would_join = re.fullmatch(r"\w[\w'\"]|\d\.", last[-1:] + token.string[0])
            text += (" " * depth if not last else " " if would_join else "") + token.string
            last = token.string
    return text


def for_microbit(source: str) -> str:
    """Without what a micro:bit cannot use. It parses a whole file at once, at about 10 bytes of heap a token."""
    statements: list[ast.stmt] = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "sys.platform == 'microbit'":
            statements += statement.body
        else:
            statements.append(statement)
    for statement in statements:
        if isinstance(statement, ast.ClassDef):
            statement.body = [s for s in statement.body if f"{statement.name}.{getattr(s, 'name', '')}" not in LEFT_OUT]
        for function in statement.body if isinstance(statement, ast.ClassDef) else [statement]:
            if isinstance(function, ast.FunctionDef):
                if function.name == "_viper":
                    function.body = [ast.Pass()]
                _shorten_locals(function)
    return "".join(ast.unparse(statement) + "\n" for statement in statements)


def _shorten_locals(function: ast.FunctionDef) -> None:
    """Each distinct name stays on the heap, so all functions share the same few. Arguments keep theirs."""
    nodes = list(ast.walk(function))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    kept = {node.arg for node in nodes if isinstance(node, ast.arg)}
    kept |= {name for node in nodes if isinstance(node, ast.Global | ast.Nonlocal) for name in node.names}
    kept |= {getattr(node, key, None) or "" for node in nodes for key in ("name", "asname")}
    bound = dict.fromkeys(node.id for node in names if isinstance(node.ctx, ast.Store) and node.id not in kept)
    used = kept | {node.id for node in names if node.id not in bound}
    short = dict(zip(bound, [letter for letter in string.ascii_letters if letter not in used], strict=False))
    if len(short) == len(bound):
        for node in names:
            node.id = short.get(node.id, node.id)
