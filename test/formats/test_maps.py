import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.errors import InputError
from betamhe_ros.formats.maps import map_text, read_map
from betamhe_ros.localization.landmarks import LandmarkMap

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
    "northing first": "Point,Northing,Easting,Elevation\nA1,-2.25,1.5,0.3\nsüd,4,3,0.3",
    "initials": "Pt;N;E;H;Code\nA1;-2,25;1,5;0;CONE\nsüd;4;3;0;CONE",
    "a surveyor's x": "Name,X (North),Y (East)\nA1,-2.25,1.5\nsüd,4,3",
    "longer names": "Type,Marker name,X (m),Y (m)\ncone,A1,1.5,-2.25\ncone,süd,3,4",
    "joined names": "PointID,PosX,y_coord\nA1,1.5,-2.25\nsüd,3,4",
    "an unknown name for the ids": "Repère,X,Y\nA1,1.5,-2.25\nsüd,3,4",
    "millimetres": "id,x [mm],y [mm]\nA1,1500,-2250\nsüd,3000,4000",
    "centimetres": "id,x_cm,Y in centimetres\nA1,150.000,-225.000\nsüd,300.000,400.000",
    "one unit for both": "id,x (mm),y\nA1,1500,-2250\nsüd,3000,4000",
    "a row of units": "id,x,y\n-,[mm],[mm]\nA1,1500,-2250\nsüd,3000,4000",
    "a comment of units": "id,x,y\n#,cm,cm\nA1,150,-225\nsüd,300,400",
    "a column of units": "id,x,y,unit\nA1,1500,-2250,mm\nsüd,3,4,m",
    "units in the cells": "id,x,y\nA1,1500 mm,-225cm\nsüd,3 m,4m",
    "grouped thousands": 'id,x/mm,y/mm\nA1,1 500,"-2,250.0"\nsüd,3\'000,4\u202f000',
    "spaces": "id  x (mm)  y (mm)  z\nA1  1500  -2250  7\nsüd  3000  4000  7",
    "a title that agrees": "In mm\nid,x (mm),y (mm)\nA1,1500,-2250\nsüd,3000,4000",
    "a title about x and y": "Cone X, Y positions, to 5 mm\nx y list\n" + CLEAN,
    "a rule": CLEAN.replace("y", "y\n,-,-"),
    "free text": CLEAN.replace("süd", "# x,y: moved a few cm, 10 ft from the door\nsüd"),
    "further columns": "id,x,y,sigma_x,y_error (mm),n\nA1,1.5,-2.25,1,1,9\nsüd,3,4,1,1,9",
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
        ("id,x (px),y\na,1,2", "the unit of the column 'x .px.' is not known"),
        ("id,x (m),y (m)\n,mm,mm\na,1,2", "line 2: x is given both in m and in mm"),
        ("Survey, units: mm\nid,x,y\na,1500,0\nb,3000,0", "line 1 speaks of mm"),
        ("id,x,y\na,150,0\nb,200,0\n# in centimetres", "line 4 speaks of cm"),
        ("Hall 3 (feet)\n" + CLEAN, "line 1 speaks of ft"),
        ("id;x (mm);y (mm)\na;1.500;950\nb;3.000;0", "line 2: 1.500 may have .* thousands"),
        ("id,lat,lon\na,48.1,11.5", "latitude and longitude"),
        ("Point ID X Y Z\n1 2 3 4", "more words than any row"),
        (CLEAN + "Surveyed in May", "line 4: x is empty; a note needs #"),
        (CLEAN + "Total,4.5,1.75", "line 4: 'Total' sums up the rows"),
        ("1,2,3", "no line names the columns.*add a header"),
        ("id,x,y\n", "holds no landmark"),
        (CLEAN.encode("cp1252"), "line 3.*not UTF-8"),
        (b"PK\x03\x04", "is a workbook"),
    ],
)
def test_a_bad_map_is_refused_with_the_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("header", ["x,y", "Easting,Northing", "kind,x,y"])
def test_landmarks_without_ids_are_numbered(tmp_path, header):
    kind = "cone," * header.startswith("kind")
    site = read(tmp_path, f"{header}\n{kind}1.5,-2.25\n{kind}3,4\n")
    assert site.ids == ("1", "2") and site.positions.tolist() == [[1.5, -2.25], [3, 4]]


def test_utm_coordinates_keep_their_millimetres_and_an_id_may_start_with_a_hash(tmp_path):
    site = read(tmp_path, "id,x,y\n#1,691234.567,5334567.891\n# by the door\n#2,691237.5,5334569")
    assert site.ids == ("#1", "#2")
    assert site.positions.tolist() == [[691234.567, 5334567.891], [691237.5, 5334569]]


def test_feet_are_converted(tmp_path):
    site = read(tmp_path, "id,x (ft),y (US survey feet)\na,10,3937")
    assert site.positions.tolist() == [pytest.approx([3.048, 1200], rel=1e-12)]


def test_a_map_past_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="the limit is 100,000"):
        read(tmp_path, "id,x,y\n" + "".join(f"{i},{i},0\n" for i in range(100_001)))


def test_ids_stay_text_in_a_spreadsheet_and_come_back_whole(tmp_path):
    ids = ("=SUM(A1)", "-7", "@home", 'a,"b"', "007", "'=x")
    text = map_text(LandmarkMap(ids, np.arange(12)))
    assert not any(line.startswith(("=", "@")) for line in text.splitlines())
    assert read(tmp_path, text).ids == ids


@given(st.sampled_from(["id,x,y", "x (mm);y", "n e"]), st.text('idxym,;.\t\n"-e019 #', max_size=40))
def test_any_text_gives_a_finite_map_or_a_message(tmp_path_factory, header, text):
    try:
        assert np.isfinite(
            read(tmp_path_factory.getbasetemp(), f"{header}\n{text}").positions
        ).all()
    except InputError as error:
        assert str(error).startswith("the map")


def test_a_map_with_no_unit_and_landmarks_far_apart_is_in_metres_with_a_warning(tmp_path):
    for header, count in (("id,x,y", 1), ("id,x (m),y (m)", 0)):
        (tmp_path / "map.csv").write_text(f"{header}\na,1500,0\nb,3000,0\nc,0,900")
        warnings = []
        assert read_map(tmp_path / "map.csv", warnings.append).positions[0, 0] == 1500
        assert ["1,500 m apart" in text for text in warnings] == [True] * count
