"""The ten species of Thorson et al. (2013), as simulated stocks.

Only the names, the roles and sigma_r come from the paper (Table 1). The other values are round
numbers of a plausible size, and are not estimates for the real stocks.
"""

from typing import NamedTuple


class Species(NamedTuple):
    """Lengths are in cm. `loading` is on the shared index, and `peak_f` is a multiple of M."""

    common_name: str
    data_rich: bool
    sigma_r: float
    loading: float
    natural_mortality: float
    steepness: float
    log_r0: float
    length_at_1: float
    asymptote: float
    k: float
    mature_length: float
    peak_f: float


SPECIES = {
    "bocaccio": Species("Bocaccio", True, 1.0, 0.7, 0.15, 0.6, 8.5, 24, 70, 0.2, 40, 1.3),
    "sablefish": Species("Sablefish", True, 1.1, 0.8, 0.08, 0.6, 9.5, 30, 64, 0.33, 55, 1.0),
    "darkblotched": Species(
        "Darkblotched rockfish", True, 0.8, 0.85, 0.07, 0.76, 8.0, 14, 42, 0.2, 34, 1.6
    ),
    "widow": Species("Widow rockfish", True, 0.65, 0.6, 0.12, 0.7, 10.0, 18, 50, 0.2, 37, 1.3),
    "petrale": Species("Petrale sole", True, 0.4, 0.5, 0.16, 0.85, 9.5, 15, 56, 0.14, 33, 1.8),
    "canary": Species("Canary rockfish", True, 0.5, 0.4, 0.06, 0.55, 8.0, 14, 59, 0.14, 41, 1.8),
    "pop": Species("Pacific ocean perch", True, 0.7, 0.8, 0.05, 0.5, 9.0, 13, 42, 0.16, 33, 1.6),
    "dover": Species("Dover sole", True, 0.35, -0.6, 0.12, 0.8, 11.0, 12, 48, 0.15, 35, 0.7),
    "yelloweye": Species(
        "Yelloweye rockfish", False, 0.45, 0.8, 0.045, 0.5, 5.5, 14, 65, 0.06, 39, 1.8
    ),
    "blackgill": Species(
        "Blackgill rockfish", False, 0.35, 0.7, 0.06, 0.75, 7.5, 11, 52, 0.05, 33, 1.6
    ),
}
