"""The one place where the bytes of a file that a user typed or saved become text."""

import codecs
from pathlib import Path

from gridcore.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with plain line ends.

    Text that is neither UTF-8 nor UTF-16 is read as Windows-1252. Code pages agree on digits, keys
    and separators, so the choice can change the spelling of a name but never a number.
    """
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
        if len(content) > most_bytes:
            raise InputError(
                f"{path}: the file has {max(path.stat().st_size, len(content)):,} bytes, and the "
                f"limit for this kind of file is {most_bytes:,}."
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    text = _decode(content)
    if text is None or "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(content: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return None if encoding else content.decode("cp1252", errors="replace")
