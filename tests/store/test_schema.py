"""The schema, not the code's own names, decides what run.h5 holds."""

import gzip
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

import h5py
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pydantic import BaseModel

import multirec
from multirec.formats.region import Membership
from multirec.linking.marginal.link import Marginal
from multirec.linking.penalized.link import Penalized
from multirec.linking.regional_fit import RegionState
from multirec.linking.shared.term import Scale
from multirec.store.runfile import Record, read_record, write_record
from multirec.store.schema import SCHEMA, from_tree, keys, to_tree
from multirec.store.tree import digest, read_tree

RELEASED = sorted((Path(__file__).parent / "data").glob("*.h5.gz"))


def attributes(kind):
    names = kind.model_fields if issubclass(kind, BaseModel) else [f.name for f in fields(kind)]
    return {name: get_type_hints(kind)[name] for name in names}


def classes_within(hint):
    kind = get_origin(hint) or hint
    if isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, BaseModel)):
        yield kind
        for inner in attributes(kind).values():
            yield from classes_within(inner)
    for inner in get_args(hint):
        yield from classes_within(inner)


def stored(path):
    with h5py.File(path) as file:
        return read_tree(file)


def assert_holds(tree, part, path="run"):
    if isinstance(part, dict):
        for key in part:
            assert key in tree, f"{path}/{key}"
            assert_holds(tree[key], part[key], f"{path}/{key}")
    elif isinstance(part, list):
        for i, pair in enumerate(zip(tree, part, strict=True)):
            assert_holds(*pair, f"{path}/{i}")
    else:
        np.testing.assert_array_equal(tree, part, err_msg=path)


@pytest.fixture(scope="module")
def averaged(tmp_path_factory):
    *stocks, poor = multirec.simulate_summaries([0.8, 0.7, 0.8, 0.6, 0.7]).stocks
    traits = pd.DataFrame(
        {
            "stock": [stock.name for stock in (*stocks, poor)],
            "depth": [10, 40, np.nan, 200, 30],
            "genus": ["a", "a", "b", "b", "a"],
        }
    )
    run = multirec.fit(stocks, focal=[poor], method="averaged", traits=traits)
    path = tmp_path_factory.mktemp("averaged") / "run.h5"
    write_record(path, run._record)
    return run, path, poor


def test_the_schema_has_every_stored_class_and_no_other():
    roots = (Record, Penalized, Marginal, Membership)
    assert {kind for root in roots for kind in classes_within(root)} - {Record} == set(SCHEMA)


@pytest.mark.parametrize("kind", SCHEMA, ids=lambda kind: kind.__name__)
def test_every_field_has_one_key(kind):
    hints, entry = attributes(kind), SCHEMA[kind]
    assert sorted(entry.attributes.values()) == sorted(hints), "add it to store/schema.py"
    for key, attribute in entry.attributes.items():
        may_be_none = type(None) in get_args(hints[attribute])
        assert may_be_none == (entry.defaults.get(key, "required") is None), key


def test_every_field_of_the_record_is_written(averaged):
    assert set(stored(averaged[1])["run"]) == set(attributes(Record))


def test_renaming_a_class_and_its_attributes_leaves_the_file_unchanged(monkeypatch):
    @dataclass
    class Transform:
        top: float
        bottom: float
        name: str

    entry = SCHEMA[Scale].held_in(kind="name", lower="bottom", upper="top")
    monkeypatch.setitem(SCHEMA, Transform, entry)
    before, renamed = to_tree(Scale("logit", 0.2, 1.0)), Transform(1.0, 0.2, "logit")
    assert to_tree(renamed) == before == {"kind": "logit", "lower": 0.2, "upper": 1.0}
    assert from_tree([before], list[Transform]) == [renamed]


def test_a_missing_key_takes_the_schemas_default_or_is_refused(monkeypatch):
    monkeypatch.setitem(SCHEMA, Scale, keys("kind", lower=-3.0, upper=3.0))
    assert from_tree({"kind": "log"}, Scale) == Scale("log", -3.0, 3.0)
    with pytest.raises(ValueError, match='lacks the key "kind"'):
        from_tree({"lower": 0.0}, Scale)


def test_runs_do_not_share_a_default():
    older = {"singles": {}, "auxiliary": {}, "focal": []}
    from_tree(older, RegionState[Marginal]).calibrated.trace.append({"step": "round"})
    assert from_tree(older, RegionState[Marginal]).calibrated.trace == []


@pytest.mark.parametrize("packed", RELEASED, ids=lambda path: path.name)
def test_a_released_file_is_written_again_with_every_key_and_value(packed, tmp_path):
    (tmp_path / "old.h5").write_bytes(gzip.decompress(packed.read_bytes()))
    write_record(tmp_path / "new.h5", read_record(tmp_path / "old.h5"))
    old, new = stored(tmp_path / "old.h5"), stored(tmp_path / "new.h5")
    assert (new["format_version"], new["fingerprint"]) == (1, old["fingerprint"])
    assert_holds(new["run"], old["run"])


def test_an_averaged_run_is_in_format_2_and_lends_as_it_did(averaged):
    run, path, poor = averaged
    loaded = multirec.load(path)
    assert stored(path)["format_version"] == 2
    assert digest(to_tree(loaded._record.index)) == digest(to_tree(run._record.index))
    assert loaded._record.index.averaged.traits.labels["genus"] == ["a", "a", "b", "b"]
    for name in ("deviations", "lending"):
        assert_frame_equal(loaded.borrow(poor).tables[name], run.borrow(poor).tables[name])
