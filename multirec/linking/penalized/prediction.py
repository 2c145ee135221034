"""The paper's link on bare approximations, as far as predicting a hidden year needs it."""

from collections.abc import Sequence

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.formats.region import Membership
from multirec.linking.averaged.information import Information, Response
from multirec.linking.fits import Approximation, Member
from multirec.linking.penalized.search import best_optimum, quick_optimum
from multirec.linking.penalized.surrogate import Surrogate
from multirec.linking.penalized.term import Links, LinkTerm, without_level
from multirec.numerics.gaussian import inverse
from multirec.stocks.summary import SummaryStock


class PenalizedPrediction:
    """Each stock has its years of the index, `rows`, and its pinned sign if it has one."""

    def __init__(
        self,
        lenders: Sequence[Information],
        rows: Sequence[Integers],
        signs: Sequence[float | None],
        tau_bar: float | None,
    ) -> None:
        self._lenders, self._rows = lenders, rows
        self._years = np.unique(np.concatenate(rows))
        surrogate = self._surrogate(lenders, rows, signs, index_is_fixed=False)
        self._links = quick_optimum(surrogate, tau_bar)
        hessian = surrogate.term.hessian(self._links, *surrogate.refitted(self._links))
        self._covariance = hessian.shared_covariance()

    def of_lender(self, i: int) -> Response:
        return self._response(self._lenders[i], self._rows[i], self._links, i, self._covariance)

    def of_borrower(self, stock: Information, rows: Integers, sign: float | None) -> Response:
        """A focal stock takes the index as known."""
        rows, links = np.intersect1d(rows, self._years), self._links
        if len(rows) < 2:
            return Response(0 * stock.mean, 0 * stock.gain)
        surrogate = self._surrogate([stock], [rows], [sign], index_is_fixed=True)
        own = best_optimum(surrogate, links.tau_bar, index=links.index)
        return self._response(stock, rows, own, 0, 0 * self._covariance)

    def _surrogate(
        self,
        stocks: Sequence[Information],
        rows: Sequence[Integers],
        signs: Sequence[float | None],
        index_is_fixed: bool,
    ) -> Surrogate:
        members, approximations = [], []
        for stock, own, sign in zip(stocks, rows, signs, strict=True):
            mean, covariance = stock.mean[own], np.eye(len(own)) - stock.gain[np.ix_(own, own)]
            # The term needs only a stock's years and its sigma_r
            bare = SummaryStock("", years=own, deviations=mean, se=np.ones(len(own)), sigma_r=1)
            members.append(
                Member.place(bare, Membership(sign=int(sign) if sign else None), self._years)
            )
            approximations.append(Approximation(0.0, mean, covariance))
        return Surrogate(LinkTerm(members, len(self._years), index_is_fixed), approximations)

    def _response(
        self, stock: Information, rows: Integers, links: Links, i: int, errors: Matrix
    ) -> Response:
        """The term acts as a prior given the index, whose own errors then add to the result."""
        identity = np.eye(len(stock.mean))
        term: Matrix = np.zeros_like(identity)
        term[np.ix_(rows, rows)] = without_level(np.eye(len(rows)) / links.spread[i] ** 2)
        covariance = inverse(identity + term)[0]
        follows: Vector = links.signs[i] * covariance @ term[:, self._years]
        given = stock.under(follows @ links.index, covariance)
        moves = follows + given.change @ -stock.gain @ follows
        return Response(given.force, given.change + moves @ errors @ moves.T)
