import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.errors import InputError
from betamhe_ros.formats.maps import map_text, read_map
from betamhe_ros.localization.references.landmarks import LandmarkMap

CLEAN = "id,x,y\nA1,1.5,-2.25\nsüd,3,4\n"
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "title and blank rows": (
        "Hall 3, surveyed in May\n,,\n" + CLEAN.replace("\n", "\n\n,,\n")
    ).encode(),
    "case, order and extras": 'Y (m), Note, ID, X\n-2.25,"door, left",A1,1.5\n4,,süd,3'.encode(),
}


def read(folder, content):
    (folder / "map.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_map(folder / "map.csv")


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_save_a_map_gives_the_same_one(tmp_path, form):
    site = read(tmp_path, FORMS[form])
    assert site.ids == ("A1", "süd") and site.positions.tolist() == [[1.5, -2.25], [3, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "A1,7,8", "line 4: the id 'A1' is already on line 2"),
        (CLEAN + "b,3.001,4", "line 4: 'b' is in the same place as 'süd' on line 3"),
        (CLEAN + "\nb,,8", "line 5: x is empty"),
        (CLEAN + "b,nan,8", "line 4: x must be a number"),
        (CLEAN + "b,1,5,2,5", "line 4 has more cells"),
        ("id,x (mm),y\na,1,2", "must be in metres"),
        (CLEAN + "Total,4.5,1.75", "line 4: 'Total' sums up the rows"),
        ("1,2,3", "no line names the columns"),
        ("id,x,y\n", "holds no landmark"),
        (CLEAN.encode("cp1252"), "line 3.*not UTF-8"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_a_bad_map_is_refused_with_the_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_map_past_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="the limit is 100,000"):
        read(tmp_path, "id,x,y\n" + "".join(f"{i},{i},0\n" for i in range(100_001)))


def test_ids_stay_text_in_a_spreadsheet_and_come_back_whole(tmp_path):
    ids = ("=SUM(A1)", "-7", "@home", 'a,"b"', "007", "'=x")
    text = map_text(LandmarkMap(ids, np.arange(12)))
    assert not any(line.startswith(("=", "@")) for line in text.splitlines())
    assert read(tmp_path, text).ids == ids


@given(st.text('idxy,;.\t\n"-e019 #', max_size=40))
def test_any_text_gives_a_finite_map_or_a_message(tmp_path_factory, text):
    try:
        assert np.isfinite(read(tmp_path_factory.getbasetemp(), "id,x,y\n" + text).positions).all()
    except InputError as error:
        assert str(error).startswith("the map")
