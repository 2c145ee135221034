"""A graph with its constants filled in, as a list of NumPy calls that is played at each call."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from multirec.model.tape.graph import Graph, Operation
from multirec.model.tape.operations import RULES
from multirec.model.tape.recorder import Recorder


class Tape:
    """`constants` are the graph's last inputs. A call gives the others."""

    def __init__(self, graph: Graph, constants: Sequence[np.ndarray]) -> None:
        recorder, self._lock = Recorder(), threading.Lock()
        varying = graph.inputs[: len(graph.inputs) - len(constants)]
        self._inputs = [recorder.empty(*graph.shapes[i], own=True) for i in varying]
        with np.errstate(all="ignore"):
            self._outputs = _record(recorder, graph, [*self._inputs, *map(np.array, constants)])
        self._steps = recorder.steps

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        with self._lock, np.errstate(all="ignore"):
            for own, given in zip(self._inputs, arrays, strict=True):
                own[...] = given
            for step in self._steps:
                step()
            return [output.copy() for output in self._outputs]


def _record(recorder: Recorder, graph: Graph, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    values = graph.constants | dict(zip(graph.inputs, inputs, strict=True))
    last_use = {i: place for place, each in enumerate(graph.operations) for i in each.inputs}
    last_use |= dict.fromkeys((*graph.inputs, *graph.outputs), len(graph.operations))
    for place, operation in enumerate(graph.operations):
        results = _results(recorder, graph, operation, [values[i] for i in operation.inputs])
        needed = {i: r for i, r in zip(operation.outputs, results, strict=True) if i in last_use}
        values |= needed
        recorder.hold(needed.values())
        recorder.hold([values.pop(i) for i in set(operation.inputs) if last_use[i] == place], -1)
        recorder.tidy()
    return [values[i] for i in graph.outputs]


def _results(
    recorder: Recorder, graph: Graph, operation: Operation, inputs: list[np.ndarray]
) -> Sequence[np.ndarray]:
    kinds = [graph.shapes[i] for i in operation.outputs]
    if not any(np.prod(shape) for shape, _ in kinds):
        return [np.zeros(*kind) for kind in kinds]
    if operation.name in RULES:
        found = RULES[operation.name](recorder, kinds[0], *inputs, **operation.options)
        return found if isinstance(found, list) else [found]
    outputs = [recorder.result(*kind, *inputs) for kind in kinds]
    rule: Callable = _loop if operation.name == "scan" else _kernel
    recorder.do(outputs[0], rule(recorder, inputs, outputs, **operation.options))
    return outputs


def _kernel(
    recorder: Recorder, inputs: list[np.ndarray], outputs: list[np.ndarray], *, run: Any
) -> Callable[[], None]:
    given = [recorder.contiguous(a) if recorder.varies(a) else jax.device_put(a) for a in inputs]

    def call() -> None:
        for own, found in zip(outputs, run(*given), strict=True):
            own[...] = found

    return call


def _loop(
    recorder: Recorder,
    inputs: list[np.ndarray],
    outputs: list[np.ndarray],
    *,
    body: Graph,
    fixed: int,
    carried: int,
    length: int,
    reverse: bool,
) -> Callable[[], None]:
    """The inputs are those that are fixed, carried, and one for each pass, as in `lax.scan`."""
    inner = Recorder()
    own = [
        array if i < fixed and not recorder.varies(array) else inner.empty(*body.shapes[j], True)
        for i, (j, array) in enumerate(zip(body.inputs, inputs, strict=True))
    ]
    results, end = _record(inner, body, own), fixed + carried
    # The state goes by way of the outputs, as one part of it may be another's old value.
    passed_on = [*zip(outputs[:carried], results, strict=False)]
    passed_on += zip(own[fixed:end], outputs, strict=False)
    started = [pair for pair in zip(own[:end], inputs, strict=False) if pair[0] is not pair[1]]
    started += zip(outputs[:carried], inputs[fixed:], strict=False)
    each_in = list(zip(own[end:], inputs[end:], strict=True))
    each_out = list(zip(outputs[carried:], results[carried:], strict=True))

    def call() -> None:
        for target, source in started:
            target[...] = source
        for i in range(length)[:: -1 if reverse else 1]:
            for target, source in each_in:
                target[...] = source[i]
            for step in inner.steps:
                step()
            for target, source in each_out:
                target[i] = source
            for target, source in passed_on:
                target[...] = source

    return call
