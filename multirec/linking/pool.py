"""Where the stocks' work is done. Stocks are independent given the index."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

from multirec.parallel.executor import Executor, in_order
from multirec.parallel.task import Resident
from multirec.stocks.protocol import Assessment

Result = TypeVar("Result")


@dataclass(frozen=True)
class StockPool:
    """Runs tasks on stocks. Each stock stays in one worker, so it is compiled once.

    A task sees each stock through its wrapper, if there are any, which may change at no cost.
    """

    executor: Executor
    names: Sequence[str]
    stocks: Sequence[Assessment | Resident]
    wrappers: Sequence[Callable[[Assessment], Assessment]] = ()

    @classmethod
    def of(cls, stocks: Sequence[Assessment], executor: Executor) -> Self:
        sent = [s if executor.is_local else Resident.of(s, f'stock "{s.name}"') for s in stocks]
        return cls(executor, [stock.name for stock in stocks], sent)

    def each(self, task: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
        """`task(stock, ...)` for each stock, with arguments as for `map`."""
        return in_order(self.as_finished(task, *arguments))

    def as_finished(
        self, task: Callable[..., Result], *arguments: Iterable[Any]
    ) -> Iterator[tuple[int, Result]]:
        if self.wrappers:
            task, arguments = partial(_wrapped, task), (self.wrappers, *arguments)
        calls = list(zip(self.stocks, *arguments, strict=False))
        # The largest first, so that the workers finish together
        order = sorted(range(len(calls)), key=lambda i: -len(getattr(calls[i][0], "pickled", "")))
        keys = [self.names[i] for i in order]
        for k, result in self.executor.as_finished(task, [calls[i] for i in order], keys):
            yield order[k], result

    def subset(self, positions: Iterable[int]) -> "StockPool":
        chosen = list(positions)
        names, stocks = [self.names[i] for i in chosen], [self.stocks[i] for i in chosen]
        wrappers = [self.wrappers[i] for i in chosen if self.wrappers]
        return StockPool(self.executor, names, stocks, wrappers)


def _wrapped(
    task: Callable[..., Result],
    stock: Assessment,
    wrapper: Callable[[Assessment], Assessment],
    *arguments: Any,
) -> Result:
    return task(wrapper(stock), *arguments)
