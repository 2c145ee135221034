"""`multirec sharing`: add the tests of sharing to a run."""

from pathlib import Path

import pandas as pd

from multirec.api.run import Progress, extended


def add_sharing(
    folder: Path,
    replicates: int,
    factors: int,
    seed: int,
    progress: Progress,
    traits: Path | None = None,
) -> dict[str, pd.DataFrame]:
    with extended(folder) as run:
        progress("Testing whether anything is shared")
        tables = {"sharing_test": pd.DataFrame([run.test_sharing(replicates, seed)])}
        progress("Comparing numbers of factors")
        tables["factors"] = run.compare_factors(factors)
        progress("Leaving each stock out")
        tables["left_out"] = run.leave_one_out()
        progress("Scoring each link on hidden years")
        kept = "skill" in run.tables and run.summary["method"] == "averaged" and not traits
        tables["skill"] = run.tables["skill"] if kept else run.held_out_skill(traits)
        run.tables.update(tables)
    return tables
