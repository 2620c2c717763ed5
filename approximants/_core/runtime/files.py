"""Text files: read in any common encoding, and written whole or not at all."""

import codecs
import contextlib
import os
import re
import secrets
import shutil
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]
DRAFTS = "." + "[0-9a-f]" * 16 + ".tmp"  # what `write_atomically` leaves if it is killed

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {path!r:.60}")
    return Path(path)


def read_bytes(source: Path | BinaryIO, most: int) -> bytes:
    """All of a file or of a stream. A large file is refused unread."""
    size = source.stat().st_size if isinstance(source, Path) else 0
    with source.open("rb") if isinstance(source, Path) else contextlib.nullcontext(source) as file:
        if size > most or len(data := file.read(most + 1)) > most:
            raise ValueError(f"it is larger than the limit of {most / 1e6:g} MB")
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """What is not Unicode is taken for Windows-1252. All common code pages agree on numbers."""
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and (head := data[:2000]).count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"the encoding {encoding!r} is unknown; try one such as cp1251") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"it is not valid {encoding}: {error}") from None
        text = data.decode("cp1252", "replace")
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("it is not a text file; export it as plain text or CSV")
    return text


def split_lines(text: str) -> list[str]:
    """Unlike `str.splitlines`, this counts lines as editors do."""
    return re.split(r"\r*\n|\r", text)


def write_atomically(path: PathLike, data: bytes, *, even_read_only: bool = False) -> None:
    """A file that exists keeps its permissions, and a link keeps pointing to it."""
    given = check_path(path)
    if given.exists() and not given.is_file():  # A device or a pipe must not be replaced.
        given.write_bytes(data)
        return
    target = Path(os.path.realpath(given))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not even_read_only:
            target.open("ab").close()  # Renaming would ignore the file's own permissions.
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(given)) from None
    finally:
        if draft.exists():
            draft.unlink()
