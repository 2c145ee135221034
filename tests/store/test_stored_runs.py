"""Files that format version 1 wrote, from simulated data. They are never written again."""

import gzip
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import multirec
from multirec.store.runfile import read_record

DATA = Path(__file__).parent / "data"


def stocks_of(path):
    stored = read_record(path).inputs["stocks"]
    return [multirec.SummaryStock.from_inputs(stock["name"], stock["inputs"]) for stock in stored]


def unpacked(name, folder):
    (folder / "run.h5").write_bytes(gzip.decompress((DATA / f"{name}.h5.gz").read_bytes()))
    return folder / "run.h5"


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_a_finished_run_opens_whole_and_lends_its_index(method, tmp_path):
    path = unpacked(f"format_1_{method}", tmp_path)
    run, (*auxiliary, poor) = multirec.load(path), stocks_of(path)
    again = multirec.fit(auxiliary, focal=[poor], method=method)
    assert run.converged
    assert {"index", "links", "deviations", "series", "likelihood"} <= set(run.tables)
    for name in ("index", "links", "deviations"):
        stored = run.tables[name].select_dtypes("number")
        fresh = again.tables[name][stored.columns]
        for column in stored.filter(like="calibrated"):  # these files have none for lenders
            fresh = fresh.assign(**{column: fresh[column].where(stored[column].notna())})
        assert_allclose(stored, fresh, atol=1e-5)
    borrowed = run.borrow(poor).deviations["linked"]
    assert_allclose(borrowed, run.deviations["linked"][-len(borrowed) :], atol=1e-5)


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_a_checkpoint_resumes(method, tmp_path):
    *auxiliary, poor = stocks_of(unpacked(f"format_1_{method}_checkpoint", tmp_path))
    run = multirec.fit(auxiliary, tmp_path, focal=[poor], method=method, resume=True)
    assert_allclose(run.index, multirec.fit(auxiliary, method=method).index, atol=1e-5)


def test_a_run_of_whole_models_is_rebuilt_resumed_and_projected(tmp_path):
    path = unpacked("format_1_models", tmp_path)
    stored = multirec.load(path)
    restored = stored._stocks().found
    for each in restored:
        fit = each.single.fit
        assert each.stock.objective(fit.x)[0] == pytest.approx(fit.value, abs=1e-7)
    *auxiliary, poor = (each.untuned for each in restored)
    run = multirec.fit(auxiliary, tmp_path, focal=[poor], years=(1978, 2007), resume=True)
    for name, table in stored.tables.items():
        assert run.tables[name].equals(table), name
    projected = multirec.project(stored, stocks=["yelloweye"], runs=50)
    assert (projected.projection["q50"] > 0).all()


def test_a_run_with_covariates_autocorrelation_and_tuning_lends_as_it_did(tmp_path):
    run = multirec.load(unpacked("format_1_covariates", tmp_path))
    *_, tuned, poor = run._stocks().found
    assert tuned.stock.deviations.sigma_r != tuned.untuned.deviations.sigma_r
    borrowed = run.borrow(poor.stock, loading_prior=(0.5, 0.2)).deviations["linked"]
    assert_allclose(borrowed, run.deviations["linked"][-len(borrowed) :], atol=1e-5)


def test_a_borrowed_run_lends_its_group_again(tmp_path):
    run = multirec.load(unpacked("format_1_borrow", tmp_path))
    (poor,) = run._stocks().found
    again = run.borrow(poor.stock, group=poor.membership.group)
    assert_allclose(again.deviations["linked"], run.deviations["linked"], atol=1e-5)
