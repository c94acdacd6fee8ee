"""Reading users' text files, and writing so that a failure loses nothing."""

import codecs
import os
import secrets
import tempfile
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from designer.base.errors import InputError

PathLike = str | os.PathLike[str]
MAX_TEXT_BYTES = 64 << 20
TOML_HINTS = (
    (["\\"], "Write Windows paths with / or in 'single quotes'."),
    (["“", "”", "‘", "’"], "Replace curly quotes with straight ones."),
    (["\xa0"], "Replace no-break spaces with plain ones."),
    (["```"], "Remove the ``` lines."),
)


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show it by a byte-order mark or by every other one being zero."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[:4096:2], start[1:4096:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) > 10 * low.count(0):
            return encoding
    return None


def read_text(path: PathLike, what: str) -> str:
    """A small text file, in UTF-8, UTF-16, or else Windows-1252."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, ValueError) as error:
        raise cannot_read(path, what, error) from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MB, too large for a {what}. Check the path.")
    if encoding := wide_encoding(raw):
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def cannot_read(path: PathLike, what: str, error: Exception) -> InputError:
    hint = ""
    if not str(path).isprintable():  # "logs\run.csv" in TOML holds a carriage return
        path, hint = repr(str(path)), f" {TOML_HINTS[0][1]}"
    return InputError(f"Cannot read the {what} {path}: {getattr(error, 'strerror', error)}. Check the path.{hint}")


def read_toml(path: PathLike, what: str) -> dict[str, Any]:
    text = read_text(path, what).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "".join(f" {advice}" for marks, advice in TOML_HINTS if any(mark in text for mark in marks))
        raise InputError(f"The {what} {path} is not valid TOML: {error}. Correct that line.{hint}") from None


def check_output(path: PathLike, suffix: str, what: str) -> None:
    """Refuses to replace a folder or a file of another type, such as a spec or a log named by mistake."""
    target = Path(path)
    if target.is_dir() or (target.is_file() and target.stat().st_size and target.suffix.lower() != suffix):
        raise InputError(f"{path} exists, and is not a {suffix} file. Give another name for the {what}.")


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary file that takes the name `path` only once the block has ended without an error."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    temporary = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = open(temporary, "xb")  # noqa: SIM115
    except OSError as error:
        raise _cannot_write(path, error) from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def _cannot_write(path: PathLike, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror}. Choose a place that you can write to.")


def write_text(path: PathLike, text: str) -> None:
    with atomic_writer(path) as file:
        file.write(text.encode())


def write_folder(folder: PathLike, files: Mapping[str, str | bytes]) -> None:
    """Writes every file before replacing any. Other files in the folder stay."""
    with ExitStack() as stack:
        for name, content in files.items():
            file = stack.enter_context(atomic_writer(Path(folder) / name))
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()


def check_folder(folder: Path) -> None:
    """Refuses a folder that cannot be written before a run is spent on it, and leaves nothing behind."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another folder.") from None
