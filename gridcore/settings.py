"""How a setting is declared: once, with its type, unit and one line of help."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


class Settings(BaseModel):
    """A block of a scenario. Unknown keys are errors, and `"5"` or `true` is not a number."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_blocks_are_left_out(cls, data: Any) -> Any:
        """In YAML, a list or block whose entries are all commented out is null."""
        if not isinstance(data, dict) or None not in data.values():
            return data
        blocks = {key for key, field in cls.model_fields.items() if field.default_factory}
        return {key: value for key, value in data.items() if value is not None or key not in blocks}


def setting(default: Any, help: str, *, unit: str = "", **limits: Any) -> Any:
    """Declare a field of a `Settings` class.

    Pass `...` as the default of a required key, and a class (`list`, or a `Settings` class) for a
    default that is made anew each time. `limits` are pydantic's: `gt`, `ge`, `le`, `min_length`.
    """
    source = {"default_factory": default} if callable(default) else {"default": default}
    extra: Any = {"unit": unit} if unit else None
    return Field(description=help, json_schema_extra=extra, **source, **limits)


class TextFromFile(str):
    """Text that remembers the folder of the scenario file it was typed in."""

    folder: Path


_FOLDER = ContextVar("folder", default=".")


@contextmanager
def paths_relative_to(folder: str) -> Iterator[None]:
    """For settings that are checked in another process than the one that read their file."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def absolute_path(text: object) -> object:
    """Anchor a path at its scenario file's folder, or else at the working directory."""
    if not isinstance(text, str | Path):
        return text
    folder = text.folder if isinstance(text, TextFromFile) else Path(_FOLDER.get())
    return str((folder / Path(text).expanduser()).resolve())


FileName = Annotated[str, BeforeValidator(absolute_path)]
"""The type of a setting that names a file. It need not exist until the run begins."""


_ONE_LINE = re.compile("[^\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]{1,200}")


def _name(text: object) -> object:
    if isinstance(text, str) and not (text.strip() and _ONE_LINE.fullmatch(text)):
        raise ValueError("a name is one line of 1 to 200 printable characters.")
    return str(text) if type(text) is int else text


Name = Annotated[str, BeforeValidator(_name)]
"""The type of a name that the user chooses."""
