import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from multirec.errors import InputError
from multirec.formats.native import read_config
from multirec.model.compiled import Model
from multirec.numerics.phases import fit_in_phases
from multirec.simulation.life_histories import SPECIES
from multirec.simulation.species import simulate_species_region
from multirec.simulation.species_configs import write_species_configs

CONFIGS = Path(__file__).parents[2] / "species_configs"
TABLE_1 = [1.0, 1.1, 0.8, 0.65, 0.4, 0.5, 0.7, 0.35, 0.45, 0.35]


def test_the_committed_files_are_the_generators(tmp_path):
    def files(folder):
        found = [*folder.rglob("*.toml"), *folder.rglob("*.csv")]
        return sorted(path.relative_to(folder) for path in found)

    write_species_configs(tmp_path)
    assert files(tmp_path) == files(CONFIGS)
    for name in files(CONFIGS):
        if name.suffix == ".csv":
            tables = pd.read_csv(tmp_path / name), pd.read_csv(CONFIGS / name)
            pd.testing.assert_frame_equal(*tables, rtol=1e-3, atol=2e-4, obj=str(name))
        else:
            assert (tmp_path / name).read_text() == (CONFIGS / name).read_text()
            assert "SIMULATED" in (CONFIGS / name).read_text()


def test_the_region_has_the_papers_species_in_two_shapes():
    stocks = tomllib.loads((CONFIGS / "region.toml").read_text())["stock"]
    specs = [read_config(CONFIGS / stock["config"]) for stock in stocks]
    assert [spec.recruitment.sigma_r.value for spec in specs] == TABLE_1
    assert [s["name"] for s in stocks if s.get("role") == "focal"] == ["yelloweye", "blackgill"]
    plans = [jax.tree.flatten(Model(spec).plan) for spec in specs]
    assert len({(options, tuple(map(np.shape, arrays))) for arrays, options in plans}) == 2


def test_deviations_load_on_the_index():
    _, truth = simulate_species_region(["widow"] * 12, loadings=[1, -1] + [0.6] * 10, seed=4)
    scaled = np.array([stock.deviations / 0.65 for stock in truth.stocks.values()])
    index = truth.index.to_numpy()
    assert scaled[:2] == pytest.approx(np.array([index, -index]))
    own = (scaled[2:] - 0.6 * index) / 0.8
    assert own.std() == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(own.mean(axis=0), index)[0, 1]) < 0.4


def test_species_and_data_quality_can_be_chosen():
    specs, truth = simulate_species_region(9, data_quality={"bocaccio_2": 4}, seed=1)
    assert list(specs) == [*list(SPECIES)[:8], "bocaccio_2", *truth.focal]
    usual, better = specs["bocaccio"].data, specs["bocaccio_2"].data
    assert sum(better.ages[0].values) == 4 * sum(usual.ages[0].values)
    assert better.indices[0].se == usual.indices[0].se / 2
    assert simulate_species_region(["pop"], seed=1)[0]["pop"] == specs["pop"]


@pytest.mark.parametrize(
    "arguments",
    [
        {"species": ["cod"]},
        {"loadings": 1.5},
        {"loadings": [0.5, 0.5]},
        {"loadings": {"cod": 0}},
        {"data_quality": 0},
    ],
)
def test_bad_choices_are_refused(arguments):
    with pytest.raises(InputError, match=f"^{next(iter(arguments))}: "):
        simulate_species_region(**arguments)


def test_the_data_rich_stocks_converge_on_their_truth():
    truth, errors = pd.read_csv(CONFIGS / "true_deviations.csv"), []
    for name in (name for name, species in SPECIES.items() if species.data_rich):
        model = Model(read_config(CONFIGS / name))
        bounds = model.lower, model.upper
        end = fit_in_phases(model.objective, model.hessian, model.start, *bounds, model.phases)
        assert end.converged and end.free.all()
        own = truth[truth["stock"] == name]
        at = [model.names.index(f"recruitment_deviation_{year}") for year in own["year"]]
        se = np.sqrt(np.diag(np.linalg.inv(end.hessian)))
        errors += list((end.x[at] - own["deviation"]) / se[at])
        assert np.corrcoef(end.x[at][17:47], own["deviation"][17:47])[0, 1] > 0.7
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)
