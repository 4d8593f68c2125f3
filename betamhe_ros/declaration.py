"""How a setting is declared, once, and how a value from a user is checked against that."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, TypeVar

from betamhe_ros.errors import InputError

Value = bool | int | float | str | tuple[float, ...]
_Group = TypeVar("_Group", bound="SettingGroup")


@dataclass(frozen=True)
class Setting:
    """A setting's type is that of its default. A tuple is either empty or `length` numbers."""

    default: Value
    description: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    below_high: bool = False  # whether `high` itself is refused
    choices: tuple[str, ...] = ()
    length: int = 0
    live: bool = True  # whether a running node takes a new value
    automatic: bool = False  # whether it adapts unless a user sets it, even to its default

    @property
    def allowed(self) -> str:
        """The allowed values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "one of " + ", ".join(self.choices) if self.choices else "text"
        interval = f"[{self.low:g}, {self.high:g}{')' if self.below_high else ']'}"
        if isinstance(self.default, tuple):
            return f"a list of {self.length} numbers in {interval}, or empty"
        return f"{'a whole' if isinstance(self.default, int) else 'a'} number in {interval}"

    def read(self, name: str, value: object) -> Value:
        """Convert `value` to this setting's type. YAML's int 0 and its string 1e-4 both will do."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must be {self.allowed}, not {value!r}") from None

    def _convert(self, value: object) -> Value:
        if isinstance(self.default, bool):
            return bool(("false", "true").index(str(value).strip().lower()))
        if isinstance(self.default, str):
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                raise ValueError
            return value
        if isinstance(self.default, tuple):
            return self._numbers(value)
        number = self._number(value)
        if isinstance(self.default, int) and not number.is_integer():
            raise ValueError
        return type(self.default)(number)

    def _numbers(self, value: Any) -> tuple[float, ...]:
        items = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
        numbers = tuple(self._number(item) for item in (() if items is None else items))
        if len(numbers) not in (0, self.length):
            raise ValueError
        return numbers

    def _number(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise TypeError
        number = float(value)
        if not self.low <= number <= self.high or (self.below_high and number == self.high):
            raise ValueError
        return number


def setting(default: Value, description: str, *args: Any, **kwargs: Any) -> Any:
    """Declare a field of a `SettingGroup`. The arguments are those of `Setting`."""
    declared = Setting(default, description, *args, **kwargs)
    return dataclasses.field(default=default, metadata={"setting": declared})


@dataclass(frozen=True)
class SettingGroup:
    """A frozen set of settings. Every instance has been checked."""

    _given: frozenset[str] = dataclasses.field(
        default=frozenset(), compare=False, repr=False, kw_only=True
    )

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            object.__setattr__(self, name, declared.read(name, getattr(self, name)))

    @classmethod
    @cache
    def declared(cls) -> Mapping[str, Setting]:
        fields = dataclasses.fields(cls)
        return {field.name: field.metadata["setting"] for field in fields if field.metadata}

    def is_set(self, name: str) -> bool:
        """Tell whether the user chose this setting, even if at its default value."""
        return name in self._given or getattr(self, name) != self.declared()[name].default

    def values(self) -> dict[str, Value]:
        return {name: getattr(self, name) for name in self.declared()}

    def chosen(self) -> dict[str, Value]:
        """Return the values but for the unset automatic ones. `updated` makes a copy from them."""
        declared = self.declared()
        names = (name for name in declared if self.is_set(name) or not declared[name].automatic)
        return {name: getattr(self, name) for name in names}

    def updated(self: _Group, changes: Mapping[str, object]) -> _Group:
        """Return a copy with `changes`, which may be text as a user typed it."""
        check_names(changes, self.declared())
        return dataclasses.replace(self, **changes, _given=self._given.union(changes))


def check_names(names: Iterable[object], known: Iterable[str]) -> None:
    """Refuse a name that is not known, and offer the nearest one."""
    known = list(known)
    for name in names:
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0.0)[0]
            raise InputError(f"there is no parameter {name!r}; the nearest is {nearest!r}")
