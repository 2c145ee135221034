"""Variants of the small model with seasons, settlements, movement, sex change and predators."""

from small_model import SECTIONS, YEARS, fixed, free, lengths, long, row, short

DATA = SECTIONS["data.ss"]
SEASONS = {
    "seasons": "3 3 5 4\n",
    "catch": "".join(
        row(y, 1 + y % 3, 1, 100 + 15 * (y - 2001), 0.05) + row(y, 0, 2, 20 * (y % 3), 0.1)
        for y in YEARS
    ),
    "lengths": DATA["lengths"] + lengths(2004, 1, month=2) + lengths(2006, 3, month=11),
}
INITIAL = {
    "initial_catch": "-999 3 1 80 0.2\n-999 1 2 30 0.3\n-999 3 2 10 0.1\n",
    "initial_f": "".join(short(f, 0.001, 0.8, 1) for f in (0.1, 0.3, 0.05)),
}
TWO_AREAS = {"areas": "2\n", "fleets": "3\n1 -1 1 1 0 trawl\n1 -1 2 2 0 line\n3 1 1 2 0 survey\n"}
SEX_CHANGE = {"apportionment": free(4, 2) + long(0.4, 0.01, 1, 2)}
SEAL = {
    "index_units": DATA["index_units"] + "4 1 0 0\n",
    "length_options": "1\n" + "-1 0.001 0 0 0 0 1\n" * 4,
    "age_options": "-1 0.001 0 0 0 0 1\n" * 4,
    "length_types": "1 0 0 0\n0 0 0 0\n1 0 0 0\n1 0 0 0\n",
    "age_types": "0 0 0 0\n12 0 0 0\n10 0 0 0\n0 0 0 0\n",
    "trawl_age": free(30, 12),
}


def settlements(*events, moves=()):
    """Events are a month, an area and an age. Moves are a season, two areas and two ages."""
    text = row(3 if events[1:] else 4, 1, len(events), 0) + "".join(row(1, *e) for e in events)
    if moves:
        text += row(len(moves), 0.6) + "".join(row(move[0], 1, *move[1:]) for move in moves)
    return {"settlement": text}


CASES = {
    "seasons with initial F": SEASONS | INITIAL | {"curve": "3 1 0\n"},
    "seasons under pope": SEASONS | INITIAL | {"f_method": "1 0.9\n", "ballpark": "0.2 2008\n"},
    "initial F near the cap under pope": {
        "initial_catch": "-999 1 1 80 0.2\n",
        "initial_f": short(0.3, 0.001, 0.8, 1),
        "f_method": "1 0.5\n",
    },
    "F parameters by season": SEASONS
    | {
        "f_method": "2 3 0.1 1 2\n1 2004 1 0.3 0.2 1\n2 -2008 2 0.02 -999 -1\n",
        "ballpark": "0.2 2008\n",
    },
    "a bycatch fleet by season": SEASONS
    | {
        "fleets": "3\n1 -1 1 1 0 trawl\n2 -1 1 2 0 line\n3 1 1 2 0 survey\n2 1 1 0 0 0\n",
        "f_method": "4 3\n1 0.1 99\n2 0.07 1\n-9999 1 1\n3\n",
    },
    "settlements in three seasons": SEASONS
    | INITIAL
    | settlements((4, 1, 0), (10.5, 1, 0), (2, 1, 0), (6, 1, 1))
    | {
        "spawning_month": "4\n",
        "apportionment": free(0, 0.3, -0.5, -1),
        "mortality_form": "2 4\n",
        "maturity_form": "1 0\n",
    },
    "spawning within a season": SEASONS
    | settlements((10, 1, 0), (1, 1, 1))
    | {"spawning_month": "5.5\n", "apportionment": free(0, 0.3)},
    "settlement at age 2": settlements((3, 1, 2)),
    "movement that varies": TWO_AREAS
    | settlements((1, 1, 1), (1, 2, 1), moves=[(1, 1, 2, 1, 6), (1, 2, 1, 2, 8)])
    | {
        "apportionment": free(0, -1),
        "more_biology": free(-1, 0.5, -2) + long(-1, -5, 5, 2, block="1 1"),
        "biology_variation": short(0.5) + short(-0.4),
        "initial_catch": "-999 1 2 30 0.3\n",
        "initial_f": short(0.1, 0.001, 0.8, 1),
    },
    "an area without recruits": TWO_AREAS
    | settlements((1, 1, 0), moves=[(1, 1, 2, 1, 6)])
    | {"more_biology": free(-1, 0.5)},
    "movement and sex change by season": SEASONS
    | INITIAL
    | TWO_AREAS
    | settlements((1, 1, 0), (5, 2, 1), moves=[(1, 1, 2, 0, 6), (1, 2, 1, 0, 3), (3, 2, 1, 2, 8)])
    | {
        "hermaphroditism": "1 -1 0.3\n",
        "apportionment": SEX_CHANGE["apportionment"] + free(0, 0.4),
        "more_biology": free(-1, 0.5, -2, -1, 1, 0),
    },
    "males become females": SEX_CHANGE | {"hermaphroditism": "-1 1.2 0\n"},
    "seasons as years": {
        "seasons": "1 3\n",
        "initial_catch": "-999 1 1 20 0.2\n",
        "initial_f": short(0.06, 0.001, 0.8, 1),
        "log_r0": long(8.6, 5, 12, 1),
        "ballpark": "0.2 2008\n",
    },
    "a predator": SEASONS
    | SEAL
    | INITIAL
    | {
        "fleets": "4\n1 -1 1 1 0 trawl\n1 -1 1 2 0 line\n3 1 1 2 0 survey\n4 -1 1 1 0 seal\n",
        "fraction_female": long(0.45, 0.01, 0.99)
        + long(0.08, 0, 1, 2, block="1 2")
        + fixed(1, 0.5, 2),
        "biology_variation": short(0.15) + short(0.02),
    },
}
