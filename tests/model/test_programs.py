"""An edited model runs on the program that it had, and a later process loads that program."""

import pytest
from small_stock import estimated, small_stock

from multirec.model import cache, programs, xla
from multirec.model.compiled import Model
from multirec.spec import Specification


def edited(change):
    content = small_stock().model_dump()
    change(content)
    return Model(Specification.model_validate(content))


def one_more(table):
    def change(content):
        rows = content["data"][table]
        rows.append(rows[0] | {"year": 2002, "fleet": "survey", "month": 7})

    return change


EDITS = {
    "a value": lambda c: c["growth"]["female"]["k"].update(value=0.3),
    "a bound": lambda c: c["recruitment"]["log_r0"].update(upper=11),
    "a phase": lambda c: c["recruitment"]["log_r0"].update(phase=2),
    "freeing steepness": lambda c: c["recruitment"].update(steepness=estimated(0.7, 0.2, 1)),
    "freeing M": lambda c: c["natural_mortality"].update(female=[estimated(0.2, 0.1, 0.4)]),
    "a row of lengths": one_more("lengths"),
    "a row of ages": one_more("ages"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_neither_traced_nor_compiled(edit):
    before, after = Model(small_stock()), edited(EDITS[edit])
    value, traced = before.objective(before.start)[0], programs._graph.cache_info().misses
    changed = after.objective(after.start)[0]
    assert programs._graph.cache_info().misses == traced
    assert (changed != value) == (edit == "a value" or "row" in edit)


def test_a_stored_program_is_loaded_only_by_the_code_that_traced_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MULTIREC_CACHE", str(tmp_path))
    traces, traced = [], programs._traced
    monkeypatch.setattr(programs, "_traced", lambda *given: traces.append(1) or traced(*given))
    # Each process begins with nothing in memory
    monkeypatch.setattr(programs, "_graph", programs._graph.__wrapped__)
    found = []
    for version, count in ("one", 1), ("one", 1), ("another", 2), (None, 3):
        monkeypatch.setattr(cache, "code_version", lambda version=version: version)
        xla._loaded.clear()
        model = Model(small_stock())
        found.append(model.objective(model.start)[0])
        assert len(traces) == count
    assert len(set(found)) == 1
