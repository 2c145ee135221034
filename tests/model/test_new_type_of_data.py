"""The example of docs/architecture.md, applied to a copy of the package as a developer would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

USE = """
from pathlib import Path

import numpy as np
import records_study as study
from scipy import stats

import multirec
from multirec.diagnostics.sources import sources, with_weights
from multirec.formats.native import read_config, write_config
from multirec.spec.peel import peeled

assert Path(multirec.__file__).is_relative_to(Path.cwd())
rows = [{"year": year, "fleet": "trawl", "value": 0, "se": 0.02} for year in study.YEARS] * 20
design = study.stock({"mean_ages": rows}, estimated={"log_r0": study.free(8.5, 6.5, 12)})
spec, _ = multirec.simulate_observations(design, {"log_r0": study.LOG_R0}, seed=1)

stock_file = write_config(spec, "stock")
assert Path("stock/mean_ages.csv").read_text().startswith("year,fleet,value,se")
assert read_config(stock_file) == spec
assert {row.year for row in peeled(spec, 2).data.mean_ages} == set(study.YEARS[:-2])
assert sources(spec) == [("mean_ages", "trawl")]

model = multirec.AgeStructuredStock(with_weights(spec, {("mean_ages", "trawl"): 0.5})).model
terms, population, *_ = model.evaluation([study.LOG_R0])
fish = population.exposed[:, 0, 0]
errors = stats.norm(np.tile(fish @ np.arange(13) / fish.sum(axis=1), 20), 0.02)
values = [row.value for row in spec.data.mean_ages]
assert stats.kstest(errors.cdf(values), "uniform").pvalue > 0.001
density = errors.logpdf(values) + np.log(2 * np.pi) / 2
np.testing.assert_allclose(terms["mean_ages"], -0.5 * density.sum())

run = multirec.diagnose(multirec.assess(stock_file, out="run"))
estimate = run.tables["parameters"].set_index("parameter").loc["log_r0"]
assert abs(estimate["single"] - study.LOG_R0) < 4 * estimate["single_se"] < 0.1
residuals = run.tables["residuals"].query("data == 'mean_ages'")
assert len(residuals) == len(rows) and stats.kstest(residuals["osa"], "norm").pvalue > 0.001
assert "Fits to the mean ages" in Path("run/report.html").read_text("utf-8")
"""


def test_the_documented_type_is_read_simulated_fitted_and_diagnosed(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = page.partition("## Adding a type of data")[2].partition("\n## ")[0]
    row, entry, module = re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    package = shutil.copytree(ROOT / "multirec", tmp_path / "multirec")
    tables, last = package / "spec" / "tables.py", "    covariates: list[CovariateRow] = []\n"
    source = tables.read_text("utf-8").replace(last, f"{last}    {entry}")
    tables.write_text(source.replace("class Data(", f"{row}\n\nclass Data("), "utf-8")
    (package / "model" / "observations" / "mean_ages.py").write_text(module, "utf-8")

    paths = os.pathsep.join(map(str, (tmp_path, ROOT / "tests" / "support")))
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": paths}}
    done = subprocess.run([sys.executable, "-c", USE], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr


def test_the_table_of_types_needs_no_jax():
    code = (
        "import sys, multirec.formats.native, multirec.spec.weights; sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
