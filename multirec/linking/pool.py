"""Where the stocks' work is done. Stocks are independent given the index."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from multirec.stocks.protocol import Assessment

Result = TypeVar("Result")


class StockPool:
    """Runs tasks on stocks, one after another. Nothing else evaluates a stock during a fit."""

    def __init__(self, stocks: Sequence[Assessment]) -> None:
        self._stocks = stocks

    def each(self, task: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
        """Yield `task(stock, ...)` for each stock in order, with arguments as for `map`."""
        return map(task, self._stocks, *arguments)

    def subset(self, positions: Iterable[int]) -> "StockPool":
        return StockPool([self._stocks[i] for i in positions])
