"""The base of every config section, and messages that name the file, the key and the fix."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from os import PathLike
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from drivers.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
MAX_PROBLEMS_SHOWN = 10


class StrictModel(BaseModel):
    """Frozen settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,  # a name or a serial may be all digits
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_bool_as_number(cls, data: Any) -> Any:
        for key, value in data.items() if isinstance(data, dict) else ():
            if isinstance(value, bool) and key in cls.model_fields:
                kinds = list(_options(cls.model_fields[key].annotation))
                if (int in kinds or float in kinds) and bool not in kinds:
                    raise ValueError(f"{key} should be a number, not {str(value).lower()}")
        return data

    @model_validator(mode="before")
    @classmethod
    def _a_quoted_choice_is_a_number(cls, data: Any) -> Any:
        """Pydantic reads "1" for an int, but not for Literal[1]."""
        for key, value in data.items() if isinstance(data, dict) else ():
            if isinstance(value, str) and value.isdecimal() and key in cls.model_fields:
                kinds = _options(cls.model_fields[key].annotation)
                choices = [c for k in kinds if get_origin(k) is Literal for c in get_args(k)]
                data = data | {key: next((c for c in choices if str(c) == value), value)}
        return data


def parse(model: type[Model], data: Any, path: str | PathLike[str], key: str = "") -> Model:
    """Validate `data`, read from under `key` in `path`; raise InputError with every problem."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = _likeliest([_problem(model, detail) for detail in error.errors()])
    # A misspelt key is also a missing one: say it once.
    meant = {problem.meant for problem in problems}
    lines = [*dict.fromkeys(p.line(key) for p in problems if not (p.missing and p.keys in meant))]
    if len(lines) == 1:
        raise InputError(f"{path}: {lines[0]}")
    shown = "".join(f"\n  {line}" for line in lines[:MAX_PROBLEMS_SHOWN])
    raise InputError(f"{path}: {len(lines)} problems{shown}")


def without_format(data: Mapping[str, Any], path: str | PathLike[str], fix: str) -> dict[str, Any]:
    """The other keys of a file whose `format` is 1, however that is written, or is not stated."""
    if str(data.get("format", 1)) not in ("1", "1.0"):
        raise InputError(
            f"{path}: format is {str(data['format'])[:20]}, and this version reads format 1; {fix}"
        )
    return {key: value for key, value in data.items() if key != "format"}


def is_placeholder(address: str) -> bool:
    """Whether an instrument's address is still to be filled in."""
    return bool(re.search(r"fill.?(me.?)?in|change.?me|^todo$|x\.x|^$", address, re.IGNORECASE))


def suggest(word: object, choices: Iterable[str]) -> str:
    """'did you mean …?' if one of the choices is close, else the list of them."""
    choices = list(choices)
    closest = _closest(word, choices)
    return f"did you mean '{closest}'?" if closest else f"choose from {', '.join(choices)}"


def _closest(word: object, choices: list[str]) -> str | None:
    typed = str(word)[:80].lower().replace("-", "_").replace(" ", "_")
    known = {choice.lower(): choice for choice in choices}
    # The commonest mistake is a unit left off or changed: `delay` or `delay_ms` for `delay_us`.
    stems = (typed, typed.rpartition("_")[0])
    same_stem = [
        name for stem in stems for name in known if stem and name[: name.rfind("_")] == stem
    ]
    close = get_close_matches(typed, known, n=1, cutoff=0.85) or same_stem
    close = close or get_close_matches(typed, known, n=1)
    return known[close[0]] if close else None


Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class _Problem:
    keys: Keys
    text: str
    branches: tuple[tuple[Keys, str], ...]  # each union passed: its place, and the member tried
    wrong_kind: bool  # e.g. text where this member of a union wants a section
    missing: bool
    meant: Keys | None

    def line(self, top: str) -> str:
        place = top + "".join(
            f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys
        )
        return f"{place.removeprefix('.')[:200]}: {self.text}" if place else self.text


def _problem(model: type[BaseModel], detail: Mapping[str, Any]) -> _Problem:
    """Follow pydantic's location, which mixes keys with union members, through the types."""
    kind, location = detail["type"], detail["loc"]
    unknown = kind in ("extra_forbidden", "invalid_key")
    types: list[Any] = [model]
    keys: Keys = ()
    branches = []
    for step in location[:-1] if unknown else location:
        children = [option for t in types for option in _options(_child(t, step))]
        if isinstance(step, str) and (len(types) > 1 or not (children or _is_key(step, types))):
            branches.append((keys, step))
            types = _members(types, step)
        else:
            keys, types = (*keys, step), children
    meant = None
    if unknown:
        known = list(dict.fromkeys(name for t in types for name in _fields(t)))
        closest = _closest(location[-1], known)
        meant = (*keys, closest) if closest else None
        keys, text = (*keys, str(location[-1])), f"unknown key; {suggest(location[-1], known)}"
    else:
        text = _describe(detail, types)
    wrong_kind = kind.endswith("_type") or kind == "literal_error"
    return _Problem(keys, text, tuple(branches), wrong_kind, kind == "missing", meant)


def _describe(detail: Mapping[str, Any], types: list[Any]) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "missing":
        return "is required; add it"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "union_tag_not_found":
        return f"needs the key {context['discriminator']}"
    if kind == "union_tag_invalid":
        tags = context["expected_tags"].replace("'", "").split(", ")
        return (
            f"unknown {context['discriminator'].strip(chr(39))} {context['tag'][:40]!r}; "
            + suggest(context["tag"], tags)
        )
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        wanted = "should be a section of `key: value` lines"
    elif kind in ("list_type", "tuple_type"):
        wanted = "should be a list, such as [a, b]"
    else:
        wanted = detail["msg"].removeprefix("Input ").split(", unable to")[0]
    if isinstance(value, dict | list):
        return wanted
    text = f"{wanted}, but is {'empty' if value is None else repr(value)[:60]}"
    if kind in ("float_parsing", "int_parsing") and any(map(str.isdigit, str(value))):
        return f"{text}; write it with no unit and no commas"
    closest = _closest(value, [word for t in types for word in _literals(t)])
    return f"{text}; did you mean '{closest}'?" if closest else text


def _likeliest(problems: list[_Problem], depth: int = 0) -> list[_Problem]:
    """Of the members of each union, keep the problems of the one that the user came closest to."""
    kept = [problem for problem in problems if len(problem.branches) <= depth]
    unions: dict[Keys, dict[str, list[_Problem]]] = {}
    for problem in problems:
        for place, member in problem.branches[depth : depth + 1]:
            unions.setdefault(place, {}).setdefault(member, []).append(problem)
    for place, members in unions.items():
        tried = [_likeliest(member, depth + 1) for member in members.values()]
        near = [m for m in tried if not (m[0].wrong_kind and m[0].keys == place)]
        near.sort(key=len)
        kept += near[0] if near else [problem for m in tried for problem in m]
    return kept


def _options(annotation: Any) -> Iterator[Any]:
    """The members of a union, without their annotations and without None."""
    if get_origin(annotation) is Annotated:
        yield from _options(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _options(member)
    elif annotation is not NoneType:
        yield annotation


def _fields(annotation: Any) -> dict[str, Any]:
    fields = getattr(annotation, "model_fields", {})
    return {field.alias or name: field.annotation for name, field in fields.items()}


def _literals(annotation: Any) -> list[str]:
    return [str(v) for v in get_args(annotation)] if get_origin(annotation) is Literal else []


def _members(types: list[Any], label: str) -> list[Any]:
    """Pydantic labels a member of a union by its type, or by its discriminating value."""
    words = re.findall(r"\w+", label)
    containers = [t for t in types if getattr(get_origin(t), "__name__", None) in words]
    named = [t for t in types if _fields(t) and t.__name__ in words]
    tagged = [t for t in types if any(label in _literals(field) for field in _fields(t).values())]
    return tagged or containers[:1] or named or (types if len(types) == 1 else [])


def _is_key(step: str, types: list[Any]) -> bool:
    """Below a type that cannot be followed, a plain word is taken as a key."""
    return types in ([], [Any]) and step.isidentifier()


def _child(annotation: Any, step: str | int) -> Any:
    """The type of what lies under this key or index; NoneType if nothing is known to."""
    arguments = [argument for argument in get_args(annotation) if argument is not ...]
    if get_origin(annotation) in (dict, Mapping):
        return NoneType if "[" in str(step) else arguments[1]
    if isinstance(step, int) and arguments:
        return arguments[min(step, len(arguments) - 1)]
    return _fields(annotation).get(str(step), NoneType)
