"""YAML text as plain data that remembers where each part was typed.

Values follow YAML 1.2, so `1e-3` is a number and `no` is a word. The data is built from the
parser's events: no tag can construct an object, and a limit applies before memory is spent.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gridcore.errors import InputError, Key, key_path, listing
from gridcore.settings import TextFromFile

MOST_BYTES = 1_000_000
MOST_DEPTH = 20
MOST_VALUES = 200_000  # once aliases are expanded

Keys = tuple[Key, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass
class Document:
    data: Any
    source: str  # the file's name, as the user gave it
    places: dict[Keys, str] = field(default_factory=dict)  # "trip.yaml:14"

    def locate(self, error: InputError) -> InputError:
        """The error with the place of its keys in front, or of the nearest block around them."""
        keys = error.keys
        if not keys:
            return error
        while keys and keys not in self.places:
            keys = keys[:-1]
        return InputError(f"{self.places.get(keys, self.source)}: {error}")

    def overlay(self, other: "Document") -> None:
        """Lay another document over this one. Blocks of keys merge; anything else is replaced."""

        def merged(below: Any, above: Any, keys: Keys) -> Any:
            if not (isinstance(below, dict) and isinstance(above, dict)):
                if below is not None:
                    self._forget(keys)
                return above
            return below | {
                key: merged(below.get(key), value, (*keys, key)) for key, value in above.items()
            }

        self.data = merged(self.data, other.data, ())
        self.places |= other.places
        self.source = other.source

    def assign(self, dotted: str, value: Any, place: str) -> None:
        """Set `pmus.0.noise.tve`. An entry of a list goes by its number or by its `name`."""
        words = re.sub(r"\[(\w+)\]", r".\1", dotted.strip()).split(".")
        keys: Keys = ()
        block = self.data
        for word, following in zip(words, [*words[1:], None], strict=True):
            try:
                key = _key_in(block, word, keys, is_last=following is None)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            keys = (*keys, key)
            if isinstance(block, list) and key == len(block):
                block.append(None)
            present = block[int(key)] if isinstance(block, list) else block.get(key)
            if following is None or present is None:
                block[key] = value if following is None else [] if following.isdigit() else {}
                self._forget(keys)
                self.places[keys] = place
            block = block[key]

    def _forget(self, keys: Keys) -> None:
        self.places = {k: place for k, place in self.places.items() if k[: len(keys)] != keys}


def _key_in(block: Any, word: str, keys: Keys, *, is_last: bool) -> Key:
    if isinstance(block, dict):
        return word
    if not isinstance(block, list):
        raise InputError(f"this is the single value {block!r}, so it has no '{word}'.", *keys)
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in block]
    # A whole entry may be added. One key of a new entry is more likely a count from 1.
    if word.isdecimal() and int(word) < len(block) + (is_last or not block):
        return int(word)
    if word in names:
        return names.index(word)
    entries = listing([*range(len(block)), *filter(None, names)])
    raise InputError(f"this list has no entry '{word}'. Its entries are {entries}.", *keys)


def parse(text: str, source: str, folder: Path | None = None) -> Document:
    """Read one YAML document. Paths in it will be relative to `folder`."""
    for number, line in enumerate(text.split("\n"), start=1):
        content = line.lstrip(" \t\xa0")
        indent = line[: len(line) - len(content)]
        if content and not content.startswith("#") and indent.strip(" "):
            what = "a tab" if "\t" in indent else "a no-break space"
            raise InputError(
                f"{source}:{number}: this line is indented with {what}. YAML needs plain spaces."
            )
        if ":\xa0" in line.partition("#")[0]:
            raise InputError(f"{source}:{number}: a no-break space follows a colon. Retype it.")
    try:
        return _Builder(yaml.parse(text, _PARSER), source, folder).document()
    except yaml.MarkedYAMLError as error:
        line_number = error.problem_mark.line + 1 if error.problem_mark else 1
        if "nesting depth" in (error.problem or ""):  # the parser looks ahead of our own count
            cause = f"this is nested too deep. The limit is {MOST_DEPTH}."
            raise InputError(f"{source}:{line_number}: {cause}") from None
        begun = error.context_mark
        context = f" {error.context} from line {begun.line + 1}" if begun and error.context else ""
        raise InputError(
            f"{source}:{line_number}: this is not valid YAML: {error.problem}{context}. "
            "Check the indentation, the brackets, and that each colon has a space after it."
        ) from None
    except yaml.YAMLError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source}: this is not valid YAML: {cause}.") from None


def parse_assignment(text: str, flag: str) -> tuple[str, Any]:
    """The key and the value of a command line's `KEY=VALUE`, the value being YAML."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{flag} {text}: write KEY=VALUE, with no space around the sign.")
    return key.strip(), parse(value, f"{flag} {key}").data


class _Builder:
    def __init__(self, events: Iterator[Any], source: str, folder: Path | None) -> None:
        self._events = events
        self._source = source
        self._folder = folder
        self._places: dict[Keys, str] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size and its height
        self._values = 0
        self._deepest = 0

    def document(self) -> Document:
        documents = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(self._value(event, ()))
                if len(documents) > 1 and documents[-1] is not None:
                    raise self._error(event, "a second document begins here. Remove the '---'.")
        return Document(documents[0] if documents else None, self._source, self._places)

    def _value(self, event: Any, keys: Keys) -> Any:
        self._places.setdefault(keys, self._place(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} has no finished &{event.anchor} above.")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(keys) + height)
            return copy.deepcopy(value)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not allowed. Give a plain value.")
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, len(keys))
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(keys)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(each, (*keys, index)) for index, each in enumerate(self._inside())]
        else:
            value = self._scalar(event)
        if event.anchor:
            size, height = self._values - values_before, self._deepest - len(keys)
            self._anchors[event.anchor] = value, size, height
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._inside():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word.")
            path = (*keys, event.value)
            if event.value in own:
                first = self._places[path].rpartition(":")[2]
                raise self._error(event, f"{key_path(path)}: given twice, first on line {first}.")
            self._places[path] = self._place(event)
            own[event.value] = self._value(next(self._events), path)
        inherited = own.pop("<<", [])
        for block in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(block, dict):
                raise InputError(f"{self._places[*keys, '<<']}: '<<' merges only blocks of keys.")
            own = block | own
        return own

    def _scalar(self, event: Any) -> Any:
        if not event.style and event.tag is None:
            if event.value.lower() in _WORDS:
                return _WORDS[event.value.lower()]
            if _INTEGER.fullmatch(event.value):
                return int(event.value)
            if _FLOAT.fullmatch(event.value):
                return float(event.value)
        if self._folder is None:
            return event.value
        text = TextFromFile(event.value)
        text.folder = self._folder
        return text

    def _inside(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MOST_DEPTH:
            raise self._error(event, f"this is nested {depth} deep. The limit is {MOST_DEPTH}.")
        if self._values > MOST_VALUES:
            raise self._error(
                event,
                f"with its aliases expanded, the file has {self._values:,} values by here. "
                f"The limit is {MOST_VALUES:,}.",
            )

    def _place(self, event: Any) -> str:
        return f"{self._source}:{event.start_mark.line + 1}"

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._place(event)}: {cause}")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# Text such as "1e3" or "NULL" must be quoted for our reader, as well as for a YAML 1.1 one.
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(rf"(?i)({_FLOAT.pattern}|null|true|false)$"), None
)


def to_yaml(data: Any) -> str:
    """Text that reads back as `data`, here and in any other YAML reader."""
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
