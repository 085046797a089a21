"""Messages as bytes: a small JSON header, then the raw memory of all their arrays.

A message is a dataclass of arrays, plain values and further dataclasses. The receiver names the
classes it accepts, so no byte on a socket can choose what code runs.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_PLAIN_KINDS = "biufcU"  # booleans, numbers and fixed-width text; never objects
_ALIGNMENT = 16  # bytes, of each array in the body


class WireError(Exception):
    """Bytes that are not the message that was due."""


class Packed:
    """A message turned into bytes once, for `encode` to number for each of several streams."""

    def __init__(self, message: Any) -> None:
        body = _Body()
        self.description = json.dumps(_describe(message, body)).encode()
        self.body = b"".join(body.parts)


def encode(message: Any, sequence: int = 0) -> list[bytes]:
    packed = message if isinstance(message, Packed) else Packed(message)
    return [b'{"sequence": %d, "message": %b}' % (sequence, packed.description), packed.body]


def decode(frames: Sequence[bytes], classes: Iterable[type], sequence: int = 0) -> Any:
    """The message, with read-only arrays. It must be number `sequence` of its stream."""
    try:
        header = json.loads(frames[0])
        if header["sequence"] != sequence:
            raise WireError(f"message {header['sequence']} came where {sequence} was due")
        return _rebuild(header["message"], frames, {each.__name__: each for each in classes})
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise WireError(f"a malformed message came ({error!r})") from error


class _Body:
    def __init__(self) -> None:
        self.parts: list[Any] = []
        self._size = 0

    def add(self, array: np.ndarray) -> int:
        """Where the array starts."""
        start, padding = self._size, -array.nbytes % _ALIGNMENT
        self.parts += np.ascontiguousarray(array), bytes(padding)
        self._size += array.nbytes + padding
        return start


# These two are not closures, because one that calls itself is a reference cycle. It would hold
# each message's memory until the garbage collector came by.


def _describe(value: Any, body: _Body) -> Any:
    if isinstance(value, np.ndarray):
        array = value.astype(str) if value.dtype.kind == "O" else value
        return {"array": (body.add(array), array.dtype.str, *array.shape)}
    if is_dataclass(value):
        content = {each.name: _describe(getattr(value, each.name), body) for each in fields(value)}
        return {"class": type(value).__name__, "fields": content}
    if isinstance(value, dict):
        return {"map": {key: _describe(each, body) for key, each in value.items()}}
    if isinstance(value, tuple | list):
        return [_describe(each, body) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(node: Any, frames: Sequence[bytes], classes: dict[str, type]) -> Any:
    if isinstance(node, list):
        return tuple(_rebuild(each, frames, classes) for each in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        start, code, *shape = node["array"]
        dtype = np.dtype(code)
        if dtype.kind not in _PLAIN_KINDS:
            raise WireError(f"an array of {dtype} is not plain data")
        return np.frombuffer(frames[1], dtype, math.prod(shape), start).reshape(shape)
    if "map" in node:
        return {key: _rebuild(each, frames, classes) for key, each in node["map"].items()}
    content = {name: _rebuild(each, frames, classes) for name, each in node["fields"].items()}
    return classes[node["class"]](**content)
