import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.errors import InputError
from betamhe_ros.formats import messages
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.inputs import Cloud, Detections, Scan

POINTS = np.random.default_rng(0).normal(size=(3, 12)).astype(np.float32)
POINTS[:, 5] = np.nan
CLOUD = BAG_MESSAGES.cloud(Cloud(1.0, *POINTS), "laser")
Field = BAG_MESSAGES.types("sensor_msgs/msg/PointField")


@pytest.mark.parametrize("number", ["<f4", "<f8", ">f4"])
@pytest.mark.parametrize(("height", "row_padding"), [(1, 0), (3, 0), (4, 5)])
def test_every_layout_of_a_cloud_gives_the_same_points(number, height, row_padding):
    names, offsets = ["z", "ring", "y", "x"], [1, 9, 12, 24]
    layout = np.dtype(
        {
            "names": names,
            "formats": [number, "u2", number, number],
            "offsets": offsets,
            "itemsize": 37,
        }
    )
    table = np.zeros(12, layout)
    table["x"], table["y"], table["z"] = POINTS
    rows = np.pad(table.view(np.uint8).reshape(height, -1), [(0, 0), (0, row_padding)])
    code = 7 if number.endswith("4") else 8
    fields = [
        Field(n, at, 4 if n == "ring" else code, 1) for n, at in zip(names, offsets, strict=True)
    ]
    message = replace(
        CLOUD, fields=fields, height=height, width=12 // height, point_step=37,
        row_step=rows.shape[1], data=rows.ravel(), is_bigendian=number[0] == ">",
    )  # fmt: skip
    cloud = messages.read_points(message)
    np.testing.assert_array_equal([cloud.x, cloud.y, cloud.z], POINTS)


def test_detections_keep_their_ids_and_need_only_x_and_y():
    sent = Detections(
        2.5, np.array([1.0, np.nan, 4.0]), np.array([0.5, 0, -2]), np.array([7.0, 8, -1])
    )
    message = BAG_MESSAGES.detections(sent, "laser")
    assert [field.name for field in message.fields] == ["x", "y", "z", "range", "bearing", "id"]
    for each in (message, replace(message, fields=[*message.fields[:2], message.fields[-1]])):
        found = messages.read_detections(each)
        np.testing.assert_allclose(
            [found.ranges, found.bearings, found.ids], [[1, 4], [0.5, -2], [7, -1]], atol=1e-6
        )


SIZES = st.integers(0, 16) | st.integers(0, 2**32 - 1)
FIELDS = st.builds(
    Field,
    st.sampled_from(["x", "y", "z", "range", "bearing", "id"]),
    SIZES,
    st.integers(0, 9),
    SIZES,
)


@given(st.lists(FIELDS, max_size=6), SIZES, SIZES, SIZES, SIZES, st.binary(max_size=200))
def test_any_cloud_is_read_or_refused(fields, height, width, point_step, row_step, data):
    sizes = {"height": height, "width": width, "point_step": point_step, "row_step": row_step}
    message = replace(
        CLOUD, fields=fields + CLOUD.fields, data=np.frombuffer(data, np.uint8), **sizes
    )
    try:
        cloud, detections = messages.read_cloud(message), messages.read_detections(message)
    except InputError:
        return
    assert len(cloud.x) == height * width and np.isfinite(detections.ranges).all()


@given(st.lists(st.floats(), min_size=7, max_size=7))
def test_any_scan_or_pose_is_read_or_refused(values):
    scan = BAG_MESSAGES.scan(Scan(1.0, POINTS[0], *values[:4]), "laser")
    pose = BAG_MESSAGES.pose(Pose(*values[:2]))
    pose.orientation.x, pose.orientation.z, pose.orientation.w = values[4:]
    try:
        assert np.isfinite(messages.read_pose(pose)).all()
        assert math.isfinite(messages.read_scan(scan).angle_increment)
    except InputError as error:
        assert any(cause in str(error) for cause in ("NaN", "origin", "zero quaternion", "angle"))


def test_a_time_past_the_last_stamp_does_not_overflow():
    assert BAG_MESSAGES.stamp(2.0**31 + 0.2).sec == 2**31 - 1
