"""Have Stock Synthesis evaluate a model, at its par file and at a point away from it."""

import gzip
import hashlib
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from multirec.formats.ss3_export.document import EditableFile
from multirec.formats.text import find_file

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from ss3_agreement import biology_labels, contradiction, summary

_DEVIATIONS = {"recdev_early", "recdev1", "recdev2", "Fcast_recruitments", "parm_dev"}
_SHARES = re.compile(r"(MoveParm|RecrDist)_(?!.*_dev_(se|autocorr))")
_GROUP = re.compile(r"(^# *(\w+)(?:\[(\d+)\])?:\s*?\n)([^#]*)", re.MULTILINE)
_OUTPUTS = (".sso", ".sso.gz", ".ss_new", ".par", ".log", ".rep", ".bar", ".std", ".cor")


class Stopped(Exception):
    """Stock Synthesis wrote no results."""


def given_par(folder):
    places = ("reference/ss3.par", "fitted/ss3.par", "ss3.par", "ss.par")
    return next((folder / place for place in places if (folder / place).exists()), None)


def given_outputs(folder):
    par = given_par(folder)
    whole = par and par.name == "ss3.par" and (par.parent / "ss_summary.sso").exists()
    return par.parent if whole else None


def _inputs(folder):
    named = [word[0] for word in EditableFile(find_file(folder, "starter.ss")).words[:2]]
    files = (path for path in folder.iterdir() if path.is_file())
    return sorted(p for p in files if p.name in named or not p.name.endswith(_OUTPUTS))


def kept_in(keep, folder):
    """The folder of a model's runs. Its name changes with the model's files."""
    digest = hashlib.sha256()
    for path in filter(None, [*_inputs(folder), given_par(folder)]):
        digest.update(path.read_bytes())
    return keep / f"{folder.resolve().name}-{digest.hexdigest()[:6]}"


def _starter(path, reads_par):
    """With the full report, every year's values, no bootstraps and no jitter."""
    file, switches = EditableFile(path), 5
    file.set(2, int(reads_par))
    if file.number(4) == 3:
        while file.number(switches - 1) != -999:
            file.set(switches, "")
            switches += 1
    file.set(4, 1)
    for offset, value in {5: 1, 9: 0, 10: -1, 11: -2}.items():
        file.set(switches + offset, value)
    return file.content()


def evaluate(executable, folder, par, out):
    """Copy the model to `out`, and evaluate it there at the text `par`, or the control file."""
    out.parent.mkdir(parents=True, exist_ok=True)
    work = Path(mkdtemp(dir=out.parent))
    try:
        for path in _inputs(folder):
            opened = gzip.open if path.suffix == ".gz" else open
            name = path.name.removesuffix(".gz")
            fixed_name = name.lower() in ("starter.ss", "forecast.ss", "wtatage.ss")
            with opened(path, "rb") as file:
                (work / (name.lower() if fixed_name else name)).write_bytes(file.read())
        starter = work / "starter.ss"
        for word in EditableFile(starter).words[:2]:
            if not (work / word[0]).exists() and (found := find_file(work, word[0])):
                found.rename(work / word[0])
        starter.write_bytes(_starter(starter, par is not None))
        if par is not None:
            (work / "ss3.par").write_text(par)
        command = [Path(executable).resolve(), "-maxfn", "0", "-phase", "50", "-nohess"]
        done = subprocess.run(
            command, cwd=work, capture_output=True, stdin=subprocess.DEVNULL, check=False
        )
        if not all((work / name).exists() for name in ("ss_summary.sso", "Report.sso")):
            said = (done.stdout + done.stderr).decode(errors="replace").split()
            raise Stopped(f"Stock Synthesis stopped: {' '.join(said[-60:])}")
        for temporary in work.glob("*.tmp"):
            temporary.unlink()
        work.chmod(0o755)
        with suppress(OSError):  # another process has made it meanwhile
            work.rename(out)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def moved_par(outputs, seed=17):
    """The par file with noise on its deviations, its movement and its shares of recruits.

    The forecast years' deviations, which are no part of multirec's fit, are set to add nothing.
    """
    random, labels = np.random.default_rng(seed), biology_labels(outputs)
    report = (outputs / "Report.sso").read_text(errors="replace")
    rows = re.findall(r"^\d+ (\S+) \S+ +\S+ +\S+ +(-?\d\S*) +(-?\d\S*)", report, re.MULTILINE)
    bounds = {label: limits for label, *limits in reversed(rows)}
    deviation = next((b for label, b in bounds.items() if "_RecrDev_" in label), (-5, 5))
    listed, latest = summary(outputs), [0.0]
    late = sum(label.startswith("Late_RecrDev") for label in listed)

    def moved(group):
        heading, name, number, text = group.groups()
        values = np.array(text.split(), float)
        if name in _DEVIATIONS:
            limits = (-10, 10) if name == "parm_dev" else deviation
        elif name == "MGparm" and _SHARES.match(labels[int(number) - 1]):
            limits = bounds[labels[int(number) - 1]]
        else:
            return group[0]
        lower, upper = map(float, limits)
        margin = 0.01 * (upper - lower)
        values = np.clip(
            values + random.normal(0, 0.3, len(values)), lower + margin, upper - margin
        )
        if name == "recdev1":
            values -= values.mean()
        if name == "Fcast_recruitments":
            for i in range(late, len(values)):
                values[i] = float(listed["SR_autocorr"][0]) * (values[i - 1] if i else latest[0])
        latest[:] = values[-1:]
        return heading + " ".join(f"{value:.12g}" for value in values) + "\n"

    return _GROUP.sub(moved, (outputs / "ss3.par").read_text())


def points(folder, keep, executable=None):
    """The folders of outputs to compare with, by name. Runs that `keep` has are not made again.

    The outputs that come with the par file stand for it, unless they contradict themselves.
    """
    par, kept = given_par(folder), kept_in(keep, folder)
    found = {"par": kept / "par", "moved": kept / "moved"}
    if executable and not found["par"].exists():
        evaluate(executable, folder, par and par.read_text(), found["par"])
    if executable and not found["moved"].exists():
        evaluate(executable, folder, moved_par(found["par"]), found["moved"])
    if (given := given_outputs(folder)) and not (found["par"].exists() and contradiction(given)):
        found["par"] = given
    return {name: outputs for name, outputs in found.items() if outputs.exists()}
