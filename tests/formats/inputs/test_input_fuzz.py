"""Every reader ends in a result or a clear error, whatever is done to its files."""

import io
import random
import re
import warnings
import zipfile

import pytest
from samples import SAMPLES

from multirec.errors import InputError

WORDS = [
    *[
        "",
        "0",
        "-1",
        "1",
        "2",
        "3",
        "0.5",
        "-999",
        "-9999",
        "999",
        "1e9",
        "-1e9",
        "1e300",
        "1e-320",
    ],
    *["nan", "inf", "NA", "x", "true", "[]", "{}", '""', '"', "#", ",", ";", "\n", "\0", "²", "~x"],
    *["1 1", "1,5", "9" * 30, "9" * 5000, "1" * 100_000 + "x", "[" * 5000],
]
VALUE = re.compile(rb'(?<![\w.])[-\d.]+(?![\w.])|"[^"\n]*"|\d+|\btrue\b')


def damaged(content, rng):
    kind, values = rng.random(), list(VALUE.finditer(content))
    if kind < 0.65 and values:
        start, end = rng.choice(values).span()
        return content[:start] + rng.choice(WORDS).encode() + content[end:]
    if kind < 0.85:
        lines = content.splitlines(True) or [b""]
        i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
        lines[i : i + 1] = rng.choice([[], [lines[i]] * 2, [lines[j]], [lines[i].rstrip()]])
        return b"".join(lines)
    start = rng.randrange(len(content) + 1)
    return content[:start] + rng.choice([b"", rng.randbytes(2) + content[start + 2 :]])


def damaged_workbook(content, rng):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as book,
        zipfile.ZipFile(out := io.BytesIO(), "w") as copy,
    ):
        for name in book.namelist():
            part = book.read(name)
            copy.writestr(name, damaged(part, rng) if "worksheets/" in name else part)
    return out.getvalue()


def trials(sample, folder, seeds):
    """Damage a file for each seed, and yield a function that reads the result."""
    read = sample(folder)
    read()
    files = {path: path.read_bytes() for path in sorted(folder.iterdir()) if path.is_file()}
    for seed in seeds:
        rng = random.Random(seed)
        path = rng.choices(list(files), [len(content) ** 0.5 for content in files.values()])[0]
        if path.suffix == ".xlsx" and seed % 4:
            content = damaged_workbook(files[path], rng)
        else:
            content = damaged(files[path], rng)
            content = damaged(content, rng) if seed % 3 == 0 else content
        path.write_bytes(content)
        yield read
        path.write_bytes(files[path])


@pytest.mark.parametrize("sample", SAMPLES)
def test_damaged_files_give_a_result_or_a_short_placed_error(tmp_path, sample):
    refused = 0
    for read in trials(sample, tmp_path, range(40)):
        try:
            with warnings.catch_warnings(action="ignore"):
                read()
        except InputError as error:
            refused += 1
            assert max(map(len, str(error).splitlines())) < 1000
            assert tmp_path.name in str(error) or "stock" in str(error)
    assert refused >= 10
