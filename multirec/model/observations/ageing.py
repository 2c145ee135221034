"""Ageing error."""

import numpy as np

from multirec.model.plans import Data, floats, normal_shares
from multirec.spec import Specification


def ageing_keys(spec: Specification, names: list[str | None]) -> Data:
    """The share of each true age that is read into each age bin: (name, age, bin).

    docs/model.md, Eq. 63.
    """
    ages, edges, keys = np.arange(spec.max_age + 1), floats(spec.data.age_bins[1:]), []
    for name in names:
        if name is None:
            keys.append(np.diff(floats(ages[:, None] < edges), prepend=0.0, append=1.0))
            continue
        error = spec.ageing_errors[name]
        mean = floats(error.mean or ages + 0.5)
        keys.append(normal_shares((edges - mean[:, None]) / floats(error.sd)[:, None], np))
    return floats(keys)
