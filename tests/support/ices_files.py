"""A simulated stock, made without the model, and its Lowestoft files."""

import warnings

import numpy as np

from multirec.errors import FitWarning
from multirec.formats.lowestoft import read_lowestoft

YEARS, AGES = range(1990, 2016), range(1, 7)
CLASSIC = {
    "cn": ("CANUM", 25),
    "cw": ("WECA", 26),
    "sw": ("WEST", 4),
    "nm": ("NATMOR", 5),
    "mo": ("MATPROP", 6),
    "pf": ("FPROP", 7),
    "pm": ("MPROP", 8),
}


def simulated(seed=0):
    """Tables by SAM's names, and the truth. The surveys run a year beyond the catch."""
    rng, shape = np.random.default_rng(seed), (len(YEARS), len(AGES))
    m = np.array([0.6, 0.35, 0.25, 0.2, 0.2, 0.2]) * np.linspace(0.9, 1.1, shape[0])[:, None]
    f = np.outer(0.5 * np.exp(0.5 * np.sin(np.arange(shape[0]) / 4)), [0.2, 0.7, 1, 1, 1, 1])
    f[:, 0] *= np.linspace(1.4, 0.7, shape[0])
    n, z = np.zeros(shape), f + m
    n[:, 0] = 1e5 * rng.lognormal(0, 0.5, shape[0])
    n[0, 1:] = 1e5 * np.exp(-np.cumsum(z[0, :-1]))
    for y in range(1, shape[0]):
        left = n[y - 1] * np.exp(-z[y - 1])
        n[y, 1:] = left[:-1]
        n[y, -1] += left[-1]
    weight = np.array([0.2, 0.6, 1.2, 2, 3, 4.5]) * rng.lognormal(0, 0.05, shape)
    mature = np.tile([0, 0.3, 0.7, 1, 1, 1], (shape[0], 1))
    ssb = np.sum(n * np.exp(-0.25 * m - 0.1 * f) * weight * mature, axis=1)
    tables = {
        "cn": (n * f / z * -np.expm1(-z) * rng.lognormal(0, 0.15, shape))[:-1],
        "cw": 1.1 * weight[:-1],
        "sw": weight,
        "nm": m,
        "mo": mature,
        "pf": np.full(shape, 0.1),
        "pm": np.full(shape, 0.25),
    }
    index = 0.01 * (n * np.exp(-0.3 * z) * rng.lognormal(0, 0.25, shape))[5:, :4]
    surveys = fleet("Spring trawl", 1995, (0.2, 0.4), (1, 4), index, effort=2)
    surveys += fleet("Eggs", 2000, (0, 0), (-1, -1), (ssb * rng.lognormal(0, 0.2, len(ssb)))[10:])
    return tables, surveys, {"ssb": ssb, "recruits": n[:, 0], "f": f[:, 1:4].mean(axis=1)}


def lines(rows):
    return "".join(" ".join(map(repr, np.atleast_1d(row).tolist())) + "\n" for row in rows)


def fleet(name, first_year, time, ages, values, effort=1):
    rows = np.column_stack([np.full(len(values), effort), effort * np.asarray(values)])
    years = first_year, first_year + len(values) - 1
    return f"{name}\n" + lines([years, (1, 1, *time), ages, *rows])


def array_text(values, code=2):
    years = YEARS[0], YEARS[0] + len(values) - 1
    return "Title\n" + lines([(1, code), years, (1, np.shape(values)[1]), 1, *values])


def write_sam(folder, tables, surveys):
    folder.mkdir(exist_ok=True)
    for name, values in tables.items():
        (folder / f"{name}.dat").write_text(array_text(values))
    if surveys:
        (folder / "survey.dat").write_text(f"Surveys\n666\n{surveys}")
    return folder


def read(path, **settings):
    """The specification, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FitWarning)
        spec = read_lowestoft(path, settings)
    return spec, "\n".join(str(each.message) for each in raised)
