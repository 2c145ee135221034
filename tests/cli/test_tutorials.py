"""The tutorials' commands and code are run as they are printed."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from multirec.cli.app import app

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"(?:^`([^`\n]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.S | re.M)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def follow(page):
        names = {}
        for file, language, text in BLOCK.findall((DOCS / page).read_text("utf-8")):
            if file:
                Path(file).write_text(text)
            elif language == "python":
                exec(text, names)
            for line in text.splitlines() if language == "sh" else ():
                program, *arguments = shlex.split(line)
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("multirec", 0), f"{line}\n{result.output}"
        return names

    return follow


def test_the_regional_run(follow):
    follow("tutorial-region.md")
    assert pd.read_csv("run/sharing_test.csv").p_value[0] < 0.05
    best = pd.read_csv("run/index_screening.csv").iloc[0]
    assert (best.lag, best.p_corrected < 0.05) == (0, True)
    assert set(pd.read_csv("run/projection.csv").scenario) == {"recent F", "40-10"}
    assert list(Path("run").rglob("*.svg"))


def test_borrowing(follow):
    follow("tutorial-borrowing.md")
    usual, doubtful = (
        pd.read_csv(f"{run}/deviations.csv").query("in_index") for run in ("yelloweye", "doubtful")
    )
    assert usual.linked_se.mean() < usual.single_se.mean()
    assert usual.linked.std() > doubtful.linked.std()


def test_the_python_api(follow):
    names = follow("tutorial-python.md")
    assert tuple(names["again"].index_screening.iloc[0][["covariate", "lag"]]) == ("sst", 0)
    assert list(Path().glob("*.pdf"))
