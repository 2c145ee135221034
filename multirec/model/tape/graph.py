"""A traced function as one flat list of operations, which can be stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal, jaxpr_as_fun

from multirec.model.tape.operations import options_for
from multirec.model.xla import Kernel

# Operations that only call a function, and the option that holds it
_CALLS = dict.fromkeys(("jit", "pjit", "remat2", "checkpoint"), "jaxpr") | dict.fromkeys(
    ("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"
)
_IDENTITIES = ("stop_gradient", "copy", "optimization_barrier", "name")


class Operation(NamedTuple):
    """`inputs` and `outputs` are numbers of values in the graph."""

    name: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    options: dict[str, Any]


@dataclass
class Graph:
    """`shapes` has the shape and type of each value."""

    shapes: list[tuple[tuple[int, ...], np.dtype]] = field(default_factory=list)
    constants: dict[int, np.ndarray] = field(default_factory=dict)
    inputs: list[int] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)

    def work(self, varying: int) -> int:
        """How many numbers a call computes, if only the first `varying` inputs change."""
        changing, count = set(self.inputs[:varying]), 0
        for operation in self.operations:
            if not changing.isdisjoint(operation.inputs):
                changing.update(operation.outputs)
                count += sum(int(np.prod(self.shapes[i][0])) for i in operation.outputs)
        return count


def flattened(jaxpr: Any) -> Graph:
    """Each value is computed once, and only if an output needs it. Give this to `finished`."""
    builder = _Builder()
    graph = builder.graph
    graph.inputs = [builder.new(variable.aval) for variable in _open(jaxpr).invars]
    graph.outputs = builder.call(jaxpr, graph.inputs)
    needed, kept = set(graph.outputs), []
    for operation in reversed(graph.operations):
        if not needed.isdisjoint(operation.outputs):
            needed.update(operation.inputs)
            kept.append(operation)
    graph.operations = kept[::-1]
    return graph


def finished(graph: Graph, compile_loops: bool) -> Graph:
    """Give each operation a rule in NumPy, or else compile it as a `Kernel`."""
    used = {*graph.outputs, *(i for operation in graph.operations for i in operation.inputs)}
    for place, operation in enumerate(graph.operations):
        equation = operation.options["equation"]
        options = options_for(operation.name, equation.params)
        if operation.name == "scan" and not compile_loops:
            options = _loop(equation.params)
        if options is not None:
            graph.operations[place] = operation._replace(options=options)
            continue
        wanted = [k for k, i in enumerate(operation.outputs) if i in used]
        examples = [jax.ShapeDtypeStruct(*graph.shapes[i]) for i in operation.inputs]
        kernel = Kernel(_alone(equation, wanted), examples)
        outputs = tuple(operation.outputs[k] for k in wanted)
        graph.operations[place] = Operation("kernel", operation.inputs, outputs, {"run": kernel})
    return graph


def as_one_kernel(jaxpr: Any) -> Graph:
    builder = _Builder()
    graph, kinds = builder.graph, (jaxpr.in_avals, jaxpr.out_avals)
    graph.inputs, graph.outputs = ([*map(builder.new, each)] for each in kinds)
    examples = [jax.ShapeDtypeStruct(*graph.shapes[i]) for i in graph.inputs]
    options = {"run": Kernel(jaxpr_as_fun(jaxpr), examples)}
    graph.operations = [Operation("kernel", (*graph.inputs,), (*graph.outputs,), options)]
    return graph


def _alone(equation: Any, wanted: list[int]) -> Callable:
    def kernel(*arrays: Any) -> list:
        found = equation.primitive.bind(*arrays, **equation.params)
        return [found[k] for k in wanted] if equation.primitive.multiple_results else [found]

    return kernel


def _loop(scan: dict[str, Any]) -> dict[str, Any]:
    """JAX has counted the fixed and the carried arguments in two ways."""
    fixed, carried = (
        (scan["num_consts"], scan["num_carry"])
        if "num_carry" in scan
        else map(len, scan["ft_in"].unpack()[:2])
    )
    body = finished(flattened(scan["jaxpr"]), compile_loops=False)
    counts = {"fixed": fixed, "carried": carried, "length": scan["length"]}
    return {"body": body, "reverse": scan["reverse"], **counts}


def _open(jaxpr: Any) -> Any:
    return getattr(jaxpr, "jaxpr", jaxpr)


class _Builder:
    def __init__(self) -> None:
        self.graph = Graph()
        self._seen: dict[object, tuple[int, ...]] = {}

    def new(self, kind: Any) -> int:
        self.graph.shapes.append((tuple(kind.shape), kind.dtype))
        return len(self.graph.shapes) - 1

    def _constant(self, value: Any, kind: Any) -> int:
        array = np.array(value, kind.dtype)
        if (key := (array.shape, array.dtype, array.tobytes())) not in self._seen:
            self._seen[key] = (self.new(kind),)
            self.graph.constants[self._seen[key][0]] = array
        return self._seen[key][0]

    def call(self, closed: Any, arguments: Sequence[int]) -> list[int]:
        """Add the operations of a function, and return its results."""
        jaxpr = _open(closed)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            known[variable] = self._constant(value, variable.aval)

        def read(atoms: Sequence[Any]) -> list[int]:
            return [
                self._constant(a.val, a.aval) if isinstance(a, Literal) else known[a] for a in atoms
            ]

        for equation in jaxpr.eqns:
            results = self._add(equation, read(equation.invars))
            known.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def _add(self, equation: Any, inputs: list[int]) -> Sequence[int]:
        name, options = equation.primitive.name, equation.params
        if name in _IDENTITIES:
            return inputs
        if name in _CALLS:
            return self.call(options[_CALLS[name]], inputs)
        key = name, *inputs, *options.items()
        try:
            return self._seen[key]
        except TypeError:  # an option that cannot be compared
            key = (object(),)
        except KeyError:
            pass
        outputs = self._seen[key] = tuple(self.new(each.aval) for each in equation.outvars)
        operation = Operation(name, tuple(inputs), outputs, {"equation": equation})
        self.graph.operations.append(operation)
        return outputs
