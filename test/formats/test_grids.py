"""Grids in map_server's format and as messages, against what map_server does with a pixel."""

import struct
import zlib

import numpy as np
import pytest
import yaml
from PIL import Image

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.grids import grid_inputs, read_grid, write_grid
from betamhe_ros.formats.ros.grid_messages import occupancy_grid, read_occupancy_grid
from betamhe_ros.formats.ros.serialization import ros2_types
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

SHADES = np.array([[0, 205, 254], [254, 254, 60]], np.uint8)
CELLS = [[FREE, FREE, OCCUPIED], [OCCUPIED, UNKNOWN, FREE]]  # the image's last row is the first
DEEP = SHADES.astype(np.uint16) * 257
USUAL = {
    "image": "site", "resolution": 0.05, "origin": [1, 2, 0], "negate": 0,
    "occupied_thresh": 0.65, "free_thresh": 0.196,
}  # fmt: skip


def described(folder, image=None, kind="PNG", saving=None, **changes):
    """The YAML file of an image, given as a picture or as bytes. A key of None is left out."""
    if isinstance(image, bytes):
        (folder / "site").write_bytes(image)
    else:
        (image or Image.fromarray(SHADES)).save(folder / "site", kind, **saving or {})
    lines = (f"{key}: {value}\n" for key, value in (USUAL | changes).items() if value is not None)
    (folder / "site.yaml").write_text("".join(lines))
    return folder / "site.yaml"


def deep_png(width, height, rows=b""):
    """16 bits of grey in which black is transparent, which not every Pillow can write."""
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (header, b"tRNS\0\0", b"IDAT" + rows, b"IEND")
    )


@pytest.mark.parametrize(
    "image",
    [
        b"P5\n# CREATOR: GIMP\n3 2\n255\n" + SHADES.tobytes(),
        b"P5 3 2 65535\n" + DEEP.astype(">u2").tobytes(),
        b"P5 3 2 1000\n" + (SHADES / 0.255).round().astype(">u2").tobytes(),
        b"P6 3 2 255\n" + SHADES.repeat(3).tobytes(),
        b"P2\r\n3 2\r\n# white\r\n255\r\n0 205 254 # top\r\n254\t254  60",
        b"P2 3 2 15\n0 11 15\n15 15 3\n",
        b"P3 3 2 255\n" + " ".join(map(str, SHADES.repeat(3))).encode(),
    ],
    ids=["binary", "16-bit", "odd white", "colour", "text", "4-bit text", "colour text"],
)
def test_every_kind_of_pgm_gives_the_same_cells(tmp_path, image):
    assert read_grid(described(tmp_path, image)).cells.tolist() == CELLS


@pytest.mark.parametrize(
    "saved",
    "PNG-L PNG-LA PNG-P PNG-RGB PNG-RGBA PNG-16 BMP-L BMP-P BMP-RGB TIFF-16 GIF-P".split(),  # noqa: SIM905
)
def test_so_does_every_other_kind_of_image(tmp_path, saved):
    kind, mode = saved.split("-")
    image = Image.fromarray(DEEP) if mode == "16" else Image.fromarray(SHADES).convert(mode)
    assert read_grid(described(tmp_path, image, kind)).cells.tolist() == CELLS


def test_a_pixel_that_is_not_opaque_is_unknown(tmp_path):
    faded = Image.fromarray(SHADES).convert("RGBA")
    faded.putpixel((0, 0), (0, 0, 0, 254))
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in DEEP))
    keyed = Image.fromarray(SHADES), Image.fromarray(SHADES).convert("P"), deep_png(3, 2, rows)
    for image, saving in [(faded, {}), *((each, {"transparency": 0}) for each in keyed)]:
        cells = read_grid(described(tmp_path, image, saving=saving)).cells
        assert cells.tolist() == [CELLS[0], [UNKNOWN, UNKNOWN, FREE]]


def published(shade, mode, negate, free, occupied):
    """The value that map_server publishes for a pixel."""
    if mode == "raw":
        return shade if shade <= 100 else -1
    darkness = (shade if negate else 255 - shade) / 255
    if darkness <= free or darkness >= occupied:
        return 0 if darkness <= free else 100
    return round(100 * (darkness - free) / (occupied - free)) if mode == "scale" else -1


@pytest.mark.parametrize("mode", ["trinary", "Scale", "RAW"])
@pytest.mark.parametrize(("negate", "negated"), [(0, 0), (1, 1), ("False", 0), ("yes", 1)])
@pytest.mark.parametrize(("free", "occupied"), [(0.196, 0.65), (0.25, 0.65), (0.2, 0.8)])
def test_a_file_gives_what_map_servers_message_gives(
    tmp_path, mode, negate, negated, free, occupied
):
    shades = Image.fromarray(np.arange(256, dtype=np.uint8)[None])
    keys = {"mode": mode, "negate": negate, "free_thresh": free, "occupied_thresh": occupied}
    grid = read_grid(described(tmp_path, shades, **keys))
    values = np.array([published(s, mode.lower(), negated, free, occupied) for s in range(256)])
    message = occupancy_grid(BAG_MESSAGES, grid, 1.0, "map")
    message.data = values.astype(np.int8)
    assert (read_occupancy_grid(message).cells == grid.cells).all()
    for value, cell in {-1: UNKNOWN, 0: FREE, 50: UNKNOWN, 80: OCCUPIED, 100: OCCUPIED}.items():
        assert (grid.cells[0, values == value] == cell).all()


def test_the_origin_is_the_bottom_left_corner_and_may_be_turned(tmp_path):
    path = described(tmp_path, resolution="1e0", origin=[10, 20, np.pi / 2], author="someone")
    assert read_grid(path).walls() == pytest.approx([9.5 + 22.5j, 8.5 + 20.5j])
    assert grid_inputs(LocalizerSettings(grid_file=str(path))) == (path, tmp_path / "site")


@pytest.mark.parametrize("seed", range(4))
def test_any_grid_comes_back_from_its_files_and_from_its_message(tmp_path, seed):
    rng, types = np.random.default_rng(seed), ros2_types()
    cells = rng.integers(-1, 2, rng.integers(2, 1200, 2)).astype(np.int8)
    grid = Grid(cells, 0.05, Pose(rng.uniform(-5e6, 5e6), 1e-5, rng.uniform(-3, 3)))
    write_grid(tmp_path, grid)
    keys = yaml.safe_load((tmp_path / "grid.yaml").read_text())
    assert keys["origin"] == list(grid.origin)
    assert ((np.asarray(Image.open(tmp_path / keys["image"])) == 0)[::-1] == (cells == 1)).all()
    name = "nav_msgs/msg/OccupancyGrid"
    sent = types.serialize_cdr(occupancy_grid(BAG_MESSAGES, grid, 1.0, "map"), name)
    received = read_occupancy_grid(types.deserialize_cdr(sent, name))
    for back in (read_grid(tmp_path / "grid.yaml"), received):
        assert (back.cells == cells).all() and back.resolution == 0.05
        assert back.origin == pytest.approx(grid.origin, rel=0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resolution": None, "resolutoin": 0.05}, "'resolutoin'; the nearest is 'resolution'"),
        ({"Mode": "raw"}, "'Mode'; the nearest is 'mode'"),
        ({"negate": None}, "it has no negate"),
        ({"negate": "maybe"}, "negate must be"),
        ({"mode": "binary"}, "mode must be one of trinary, scale, raw"),
        ({"resolution": "0,05"}, "resolution must be a number"),
        ({"resolution": 0}, "resolution must be a number"),
        ({"origin": [1, 2]}, r"origin must be \[x, y, yaw\]"),
        ({"origin": "[1, 2, nan]"}, "origin must be"),
        ({"origin": [1, 2, 90]}, "looks like degrees"),
        ({"occupied_thresh": 65}, r"occupied_thresh must be a number in \[0, 1\]"),
        ({"free_thresh": 0.7}, "is above occupied_thresh"),
        ({"image": b"not an image"}, "is not a PGM, PNG"),
        ({"image": b"P5 3 2 255\n\0"}, "ends after 1 of 6 values"),
        ({"image": b"P2 3 2 255\n0 0 x 0 0 0"}, "damaged"),
        ({"image": b"P2 1 1 255\n255"}, "no walls"),
        ({"image": deep_png(3, 2)}, "damaged"),
        ({"image": b"P5 10001 10000 255\n"}, "10,001 × 10,000 cells.*100,000,000"),
        ({"image": deep_png(10_001, 10_000)}, "10,001 × 10,000 cells.*100,000,000"),
        ({"image": deep_png(10**6, 10**6)}, "limit of 100,000,000"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"site\.yaml.*{message}"):
        read_grid(described(tmp_path, **changes))


def test_a_missing_image_is_named_and_so_is_an_image_given_for_the_yaml_file(tmp_path):
    path = described(tmp_path)
    path.write_text(path.read_text().replace("site", "/gone/maps/site"))
    with pytest.raises(InputError, match=r"/gone/maps/site is missing.*write 'image: site'"):
        read_grid(path)
    with pytest.raises(InputError, match="give the YAML file"):
        read_grid(tmp_path / "site.pgm")


def test_a_message_whose_data_do_not_fill_it_is_refused():
    message = occupancy_grid(BAG_MESSAGES, Grid(np.ones((2, 3), np.int8), 0.1, Pose()), 0.0, "map")
    message.info.width = 4
    with pytest.raises(InputError, match="6 values for 4 × 2 cells"):
        read_occupancy_grid(message)
