import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def test_the_example_of_a_users_own_model_runs():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    names = {}
    exec(next(block for block in blocks if "class Counts" in block), names)
    assert names["run"].converged
    assert np.corrcoef(names["run"].index["index"], names["index"])[0, 1] > 0.85


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = sorted((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme] == []


def test_the_readme_runs_in_any_shell_and_compares_no_two_machines():
    readme = (ROOT / "README.md").read_text("utf-8")
    demo, tests = re.findall(r"```sh\n(.*?)```", readme, re.S)
    assert "multirec demo" in demo and tests.endswith("bin/pytest\n")
    assert "&&" not in demo + tests
    assert "no wheels for Intel Macs or Windows on ARM" in readme
    performance = (ROOT / "docs/performance.md").read_text("utf-8")
    assert not re.search(r"fifteenth|recorded (CPU|ones)|\| ratio", readme + performance)


def test_ci_pins_every_dependency_to_its_lower_bound():
    pins = subprocess.check_output(
        [sys.executable, ROOT / ".ci/lower_bounds.py", "mcmc"], text=True
    )
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    given = project["dependencies"] + project["optional-dependencies"]["mcmc"]
    assert pins.split() == [each.split(",")[0].replace(">=", "==") for each in given]
