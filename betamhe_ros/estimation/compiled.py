"""Builds each CasADi function once, and calls it with no conversion of its arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca

from betamhe_ros.estimation.estimate import Floats
from betamhe_ros.estimation.model import Model

Builder = Callable[..., ca.Function]


def once_per_model(build: Builder) -> Builder:
    """Keep the results of `build(model, *key)` for as long as the model lives."""
    cache: WeakKeyDictionary[Model, dict[Hashable, ca.Function]] = WeakKeyDictionary()

    @functools.wraps(build)
    def cached(model: Model, *key: Hashable) -> ca.Function:
        functions = cache.setdefault(model, {})
        if key not in functions:
            functions[key] = build(model, *key)
        return functions[key]

    return cached


def compile_function(name: str, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> ca.Function:
    """Build a function with dense results, in which no subexpression is computed twice."""
    return ca.Function(name, inputs, ca.cse([ca.densify(output) for output in outputs]))


class Call:
    """A function tied to the arrays that it reads and writes. `run()` evaluates it.

    An ordinary CasADi call spends tens of microseconds on its arguments, more than a whole
    solve takes. CasADi stores by column, so an array's rows are the function's columns.
    """

    def __init__(
        self, function: ca.Function, inputs: Sequence[Floats], outputs: Sequence[Floats]
    ) -> None:
        self._buffer: Any  # CasADi's type stubs give its methods a third argument
        self._buffer, self.run = function.buffer()
        self._arrays = (inputs, outputs)  # the buffer holds bare pointers into these
        for index, array in enumerate(inputs):
            if array.size:
                self._buffer.set_arg(index, array.data)
        for index, array in enumerate(outputs):
            self._buffer.set_res(index, array.data)
