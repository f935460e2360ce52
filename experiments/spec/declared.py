"""A marked function as a study sees it. It takes what it names."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import lru_cache
from typing import Any, ClassVar, get_args

from experiments.loading.sources import Source
from experiments.spec.settings import Settings, extended
from experiments.spec.signatures import NotWritable, hint_of, setting_field
from smc_core.declaring.marks import mark_of
from smc_core.declaring.settings import OUTPUT
from smclab.errors import unknown


@lru_cache(maxsize=1024)
def named_by(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def call(function: Callable[..., Any], known: Mapping[str, Any]) -> Any:
    return function(**{name: known[name] for name in named_by(function) if name in known})


def summary_of(declared: Any) -> str:
    return " ".join((inspect.getdoc(declared) or "").partition("\n\n")[0].split())


class Declared:
    """Building one raises ValueError if a study could not call the function."""

    offered: ClassVar[tuple[str, ...]]  # the arguments that it may name
    base: ClassVar[type[Settings]] = Settings  # what the study adds to its own settings

    def __init__(self, function: Callable[..., Any], source: Source | None = None) -> None:
        mark = mark_of(function)
        assert mark is not None
        self.function, self.mark, self.name, self.source = function, mark, mark.name, source
        self.summary = summary_of(function)
        self.takes: list[str] = []
        self.outputs: list[str] = []
        self._fields: dict[str, Any] = {}
        self._unwritten: list[str] = []  # settings whose null is the function's own default
        if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
            raise ValueError("it must be a plain function, which returns its answer")
        for declared in filter(None, (mark.maximiser, function)):
            for argument in named_by(declared).values():
                self._read(argument.replace(annotation=hint_of(declared, argument.annotation)))
        self.own = list(self._fields)
        self.settings: type[Settings] = extended(self.base, self.name, self._fields)
        if source:  # a user's mistakes show at once
            self.settings.model_rebuild()

    def _read(self, argument: inspect.Parameter) -> None:
        name = argument.name
        if argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL):
            raise ValueError(f"{argument} is not passed by name, as every argument must be")
        if name in self.offered:
            self.takes.append(name)
        elif any(extra is OUTPUT for extra in get_args(argument.annotation)):
            self.outputs.append(name)
        elif argument.kind is argument.KEYWORD_ONLY:
            self._add_setting(argument)
        elif argument.kind is not argument.VAR_KEYWORD:
            cause = unknown("argument", name, self.offered)
            raise ValueError(f"{cause}{'.' * cause[-1].isalnum()} A setting stands after a `*`")

    def _add_setting(self, argument: inspect.Parameter) -> None:
        name = argument.name
        if name in ("name", "label", "time_limit") or name[0] == "_" or hasattr(Settings, name):
            raise ValueError(f"a study cannot hold a setting called {name}: rename it")
        try:
            self._fields[name] = setting_field(argument)
        except NotWritable as error:
            if argument.default is argument.empty:
                raise ValueError(f"no study file can hold the type of {name}") from None
            if error.kind is not None:
                self._fields[name] = error.kind | None, None
                self._unwritten.append(name)

    def values(self, settings: Settings) -> dict[str, Any]:
        """The function's own settings, in a copy that it may change."""
        found = {key: getattr(settings, key) for key in named_by(self.function) if key in self.own}
        kept = {k: v for k, v in found.items() if v is not None or k not in self._unwritten}
        return deepcopy(kept) if self.source else kept
