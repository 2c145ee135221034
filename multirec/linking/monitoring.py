"""Watch each stock's sigma and bias-adjustment ramp (Methot and Taylor 2011)."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
import pandas as pd
import scipy

from multirec.linking.member import Member

_SIGMA_RATIO = 1.2
_SIGMA_LEVEL = 0.01
_RAMP_GAP = 0.25


def monitor(member: Member, deviations: pd.DataFrame) -> dict[str, float]:
    """One row of figures over the linked years, for the stock alone and linked."""
    own, linked = member.stock.deviations, deviations[member.linked]
    used = np.nan if own.bias_adjustment is None else own.bias_adjustment[member.linked].mean()
    row: dict[str, float] = {"sigma_r": own.sigma_r, "bias_adjustment": float(used)}
    for fit in ("single", "linked"):
        r, variance = linked[fit].to_numpy(), linked[f"{fit}_se"].to_numpy() ** 2
        row[f"{fit}_sd"] = float(np.std(r, ddof=1))
        row[f"{fit}_sigma_r"] = float(np.sqrt(np.mean(r**2 + variance)))
        row[f"{fit}_bias_adjustment"] = float(np.mean(1 - variance / own.sigma_r**2))
    return row


def doubts(member: Member, figures: dict[str, float]) -> Iterator[str]:
    """Warnings from a row of `monitor`.

    sigma is judged on the stock alone, since the link shrinks the deviations a second time.
    """
    name, n_years, row = member.stock.name, len(member.rows), SimpleNamespace(**figures)
    for caveat in getattr(member.stock, "link_caveats", ()):
        yield (
            f"{name}: {caveat}, but the link takes the penalty on its deviations to be "
            "N(0, sigma_r^2). Its linked results are approximate."
        )
    ratio = row.single_sigma_r / row.sigma_r
    # If sigma is right, the squared deviations average this share of sigma^2
    share = row.single_bias_adjustment
    below = (
        scipy.stats.chi2.cdf(n_years * (ratio**2 - 1 + share) / share, n_years)
        if share > 0
        else 1.0
    )
    tuned = (*member.membership.tune, *getattr(member.stock, "always_tuned", ()))
    if abs(np.log(ratio)) > np.log(_SIGMA_RATIO) and 2 * min(below, 1 - below) < _SIGMA_LEVEL:
        cure = 'consider tune = ["sigma_r"].'
        if "sigma_r" in tuned:
            cure = "note that it was tuned to all the stock's years, which differ from these."
        yield (
            f"{name}: sigma_r is {row.sigma_r:g}, but its deviations and their standard "
            f"errors in the linked years imply {row.single_sigma_r:.2f}. sigma_r scales its tie "
            f"to the index, so {cure}"
        )
    implied = np.clip([row.single_bias_adjustment, row.linked_bias_adjustment], 0, 1)
    if np.max(abs(implied - row.bias_adjustment)) > _RAMP_GAP:
        cure = "Change the ramp in the assessment if its recruits matter to you."
        if "bias_ramp" in tuned:
            cure = "The ramp was tuned to the stock alone, over all its years."
        elif "bias_ramp" in getattr(member.stock, "tunable", ()):
            cure = 'To review the ramp, add tune = ["bias_ramp"].'
        yield (
            f"{name}: the bias-adjustment ramp averages {row.bias_adjustment:.2f} in the "
            f"linked years, but the standard errors imply {implied[0]:.2f} alone and "
            f"{implied[1]:.2f} linked. Mean recruitment may be biased. {cure}"
        )
