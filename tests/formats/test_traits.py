import numpy as np
import pandas as pd
import pytest

import multirec
from multirec.api.fitting import open_region
from multirec.formats.traits import read_traits

TEXT = "Stock,Lat,Long,depth,Genus\ncod,56.5,3,80,Gadus\nsole,NA,,25.5, SOLEA \n"


def written(folder, text, encoding="utf-8"):
    (folder / "traits.csv").write_bytes(text.encode(encoding))
    return folder / "traits.csv"


def test_a_file_a_spreadsheets_file_and_a_frame_give_the_same_traits(tmp_path):
    european = TEXT.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    frame = pd.read_csv(written(tmp_path, TEXT)).set_index("Stock")
    for traits in (
        read_traits(written(tmp_path, TEXT)),
        read_traits(written(tmp_path, european, "utf-16")),
        read_traits(frame),
    ):
        cod = {"latitude": 56.5, "longitude": 3, "depth": 80, "genus": "gadus"}
        assert traits.known("cod") == cod
        assert traits.known("sole") == {"depth": 25.5, "genus": "solea"}
        assert traits.known("plaice") == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("56.5", "-124"), 'line 2, column "lat": -124 is not allowed. Give decimal'),
        (TEXT.replace("56.5", "56N"), '"56N" is not a number'),
        (TEXT + "ling,60,2,2OO,Molva\n", 'line 4, column "depth": "2OO" is not a number'),
        (TEXT + "cod,60,2,200,Gadus\n", "line 4.* has a row already"),
        ("stock\ncod\n", "it has no traits"),
        ("stock,depth\n", "it has no traits"),
        ("name,depth\ncod,80\n", "a header with the columns stock"),
    ],
)
def test_a_slip_is_refused_at_its_place(text, message, tmp_path):
    with pytest.raises(multirec.InputError, match=message):
        read_traits(written(tmp_path, text))


def test_a_stocks_own_entry_overrides_the_table(tmp_path):
    rows = "".join(f"{2000 + i},{np.sin(i):.2f},0.2\n" for i in range(9))
    (tmp_path / "r.csv").write_text("year,deviation,se\n" + rows)
    written(tmp_path, TEXT)
    entry = '[[stock]]\nname = "{}"\nsummary = "r.csv"\nsigma_r = 0.6\n'
    text = '[index]\nmethod = "averaged"\ntraits = "traits.csv"\n' + entry.format("cod")
    text += entry.format("sole") + "traits = { lat = 52, longitude = 2.5, depth = 30 }\n"
    (tmp_path / "region.toml").write_text(text)
    region = open_region(tmp_path / "region.toml")
    assert region.traits.numbers == {
        "latitude": [56.5, 52],
        "longitude": [3, 2.5],
        "depth": [80, 30],
    }
    assert not region.notes

    (tmp_path / "region.toml").write_text(text.replace("depth = 30", 'depth = "shallow"'))
    with pytest.raises(multirec.InputError, match='"depth" is a number for some stocks'):
        open_region(tmp_path / "region.toml")
