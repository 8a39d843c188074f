"""YAML without the surprises of version 1.1, and within stated limits.

`1e6` is a number. `0750`, `12:30`, `no` and `2024-01-02` stay text, for the settings model to
read as what its key needs.
"""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from drivers.errors import InputError
from drivers.files.text import read_text

MAX_BYTES = 2**20
MAX_DEPTH = 32
MAX_ALIASES = 1000
MAX_VALUES = 100_000  # with every alias written out

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"[0-9][0-9_]*"
_PLAIN = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "merge": r"<<",
    "int": r"[-+]?(0|[1-9][0-9_]{0,40}|0x[0-9a-fA-F]{1,40})",
    "float": rf"[-+]?(({_DIGITS}\.[0-9_]*|\.{_DIGITS})([eE][-+]?[0-9]+)?|{_DIGITS}[eE][-+]?[0-9]+)"
    r"|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
}
_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):  # type: ignore[misc]
    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + tag, re.compile(rf"({pattern})\Z")) for tag, pattern in _PLAIN.items()]
    }

    def construct_float(self, node: yaml.ScalarNode) -> float | str:
        value: float = self.construct_yaml_float(node)
        overflowed = math.isinf(value) and "inf" not in node.value.lower()
        return str(node.value) if overflowed else value  # a serial such as 31E5123


_Loader.add_constructor(_TAG + "float", _Loader.construct_float)


def load_yaml(path: str | PathLike[str]) -> Any:
    """The one document in a YAML file; an empty file gives an empty mapping."""
    return parse_yaml(read_text(Path(path), MAX_BYTES), path)


def parse_yaml(text: str, path: str | PathLike[str]) -> Any:
    """As `load_yaml`, for text that is already at hand; `path` names it in messages."""
    text = _plain_spaces(text, path)
    try:
        _check(text)
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}: {_explain(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters; save it as plain text") from None
    except (ValueError, KeyError, IndexError) as error:  # a tag that does not suit its value
        raise InputError(f"{path}: a value cannot be read ({error}); remove its !!tag") from None
    return {} if data is None else data


def _plain_spaces(text: str, path: str | PathLike[str]) -> str:
    """Indent with spaces where an editor put tabs, or a web page no-break spaces."""
    lines = []
    first_use: dict[bool, int] = {}  # in this top-level section: the line, with a tab and without
    for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        body = line.lstrip(" \t")
        indent = line[: len(line) - len(body)]
        if body and not body.startswith("#"):
            first_use = {"\t" in indent: number, **first_use} if indent else {}
        if len(first_use) > 1:
            raise InputError(
                f"{path}: line {first_use[True]} is indented with a tab and line "
                f"{first_use[False]} with spaces, so the nesting is ambiguous; use spaces only"
            )
        lines.append(indent.replace("\t", "  ") + re.sub(r"^-\t", "- ", body))
    return "\n".join(lines)


def _check(text: str) -> None:
    """Refuse repeated keys and what is past the limits, before anything is built."""
    sizes: dict[str, int] = {}
    values = aliases = 0
    # For each open collection: its anchor, the values before it, and a mapping's keys and values.
    nest: list[tuple[str | None, int, list[Any] | None]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.NodeEvent) and nest and (items := nest[-1][2]) is not None:
            items.append(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in sizes:
                raise _refusal(event, f"*{event.anchor} needs a complete &{event.anchor} above it")
            values, aliases = values + sizes[event.anchor], aliases + 1
        elif isinstance(event, yaml.NodeEvent):
            if getattr(event, "tag", None) not in (None, *(_TAG + t for t in (*_PLAIN, "str"))):
                raise _refusal(event, "tags are not supported; quote text that begins with !")
            if isinstance(event, yaml.CollectionStartEvent):
                is_mapping = isinstance(event, yaml.MappingStartEvent)
                nest.append((event.anchor, values, [] if is_mapping else None))
            elif event.anchor:
                sizes[event.anchor] = 1
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, items = nest.pop()
            _refuse_repeats((items or [])[::2])
            if anchor:
                sizes[anchor] = values - before
        for count, limit, what in (
            (len(nest), MAX_DEPTH, "levels of nesting"),
            (aliases, MAX_ALIASES, "aliases"),
            (values, MAX_VALUES, "values, with aliases written out"),
        ):
            if count > limit:
                raise _refusal(event, f"past the limit of {limit} {what}")


def _refuse_repeats(keys: list[Any]) -> None:
    lines: dict[str, int] = {}
    for key in keys:
        if not isinstance(key, yaml.ScalarEvent):
            raise _refusal(key, "a key must be a plain word")
        if key.value in lines:
            raise _refusal(key, f"'{key.value}' is also set on line {lines[key.value]}; keep one")
        lines[key.value] = key.start_mark.line + 1  # type: ignore[union-attr]


def _refusal(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    problem = " ".join(filter(None, (error.context, error.problem)))
    if "escape" in problem or "hexdecimal" in problem or "hexadecimal" in problem:
        problem += "; put a Windows path in 'single quotes', or write it with /"
    elif "nesting depth" in problem:  # the scanner's own limit, met while it looks ahead
        problem = f"past the limit of {MAX_DEPTH} levels of nesting"
    elif "single document" in problem:
        problem = "a second document begins; remove the --- line"
    elif "```" in text:
        problem = "a ``` line was copied with the text; remove it"
    elif "：" in "".join(text.split("\n")[max(number - 1, 0) : number + 1]):
        problem += "; replace the full-width colon with ': '"
    elif isinstance(error, yaml.scanner.ScannerError | yaml.parser.ParserError):
        problem += "; check the indentation, brackets and quotes, and put a space after each colon"
    return f"line {number + 1}: {problem}"
