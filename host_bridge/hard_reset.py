"""Ends what only a hard reset ends: a watchdog, and outputs that a user's own code has opened.

main.py has another name meanwhile, or it would start them again before the host is back.
"""

from contextlib import suppress

from host_bridge.actuators import LENT_PREFIX, RECORD
from host_bridge.errors import BoardError
from host_bridge.port import Interpreter

ASIDE = "ql_main.held"
HAS_WATCHDOG = "bool(getattr(sys.modules.get('ql_clock'),'watchdog',0))"
HOLDS_HARDWARE = "any(type(v).__name__ in('WDT','PWM','Pin','Timer')for v in list(globals().values()))"
USERS_FILES = "[getattr(m,'__file__','')for n,m in list(sys.modules.items())if n[:3]!='ql_'and n!='machine']"
# An object may live in a function's locals, where nothing can find it. Its module's name is in the file, even a .mpy.
USES_HARDWARE = """def _f(name):
 try:
  with open(name,'rb')as f:t=f.read()
 except OSError:return False
 except MemoryError:return True
 return b'machine'in t or b'pyb'in t"""


def is_needed(board: Interpreter) -> bool:
    if board.platform == "microbit":  # it has no watchdog, and a soft reset leaves its pins alone
        return False
    if board.value(HAS_WATCHDOG):
        return True
    if not board.value("hasattr(__import__('machine'),'reset')"):
        return False
    if board.value(f"'{LENT_PREFIX}functions'in sys.modules or {HOLDS_HARDWARE}"):
        return True
    board.run(USES_HARDWARE)
    return bool(board.value(f"any(map(_f,['main.py']*({RECORD!r}not in globals())+{USERS_FILES}))"))


def begin(board: Interpreter) -> None:
    """The port may now go away for a while."""
    with suppress(BoardError):  # there may be no main.py
        _rename(board, "main.py", ASIDE)
    board.start("import machine;machine.reset()")


def put_main_back(board: Interpreter) -> None:
    """Also after a host that was killed in between."""
    if board.platform != "microbit":
        names = board.value("__import__('os').listdir()")
        if ASIDE in names and "main.py" not in names:
            _rename(board, ASIDE, "main.py")


def _rename(board: Interpreter, old: str, new: str) -> None:
    board.run(f"import os;os.rename({old!r},{new!r});hasattr(os,'sync')and os.sync()")
