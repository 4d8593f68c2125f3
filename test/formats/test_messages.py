import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.ros import messages
from betamhe_ros.formats.ros.returns import completed, is_unaltered, read_returns, returns_message
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings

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


@pytest.mark.parametrize(
    ("name", "number", "unit", "origin"),
    [
        ("time", "<f4", 1.0, 0.0),
        ("t", "<u4", 1e-9, 0.0),
        ("timestamp", "<f8", 1.0, 1.7e9),
        ("timestamp", "<f8", 1e-9, 1.7e9),
    ],
)
def test_a_clouds_times_are_lags_however_the_driver_counts(name, number, unit, origin):
    lags = np.linspace(0.0, 0.1, 12)
    table = np.zeros(12, [("x", "<f4"), ("y", "<f4"), ("intensity", "u1"), (name, number)])
    table[name], table["intensity"] = (origin + lags) / unit, 200
    codes = {"u1": 2, "u4": 6, "f4": 7, "f8": 8}
    fields = [Field(n, at, codes[kind.str[1:]], 1) for n, (kind, at) in table.dtype.fields.items()]
    header, data = BAG_MESSAGES.header(1.7e9, "/laser"), table.view(np.uint8)
    message = replace(CLOUD, header=header, fields=fields, point_step=table.itemsize, data=data)
    cloud = messages.read_cloud(message)
    np.testing.assert_allclose(cloud.lags, lags, atol=1e-6)
    assert cloud.frame == "laser" and (cloud.intensities == 200).all()
    table[name] = 0
    assert messages.read_cloud(message).lags is None


def test_returns_restore_what_detections_lose_and_keep_what_a_node_between_changed():
    ranges = np.repeat([2.0, 3.1, 4.7], 5) + np.random.default_rng(0).normal(0, 0.01, 15)
    scan = Scan(1.0, ranges, 0.3, -0.002, 0.1, 9.0, None, np.ones(15), 1e-4)
    sent = detect(scan, DetectorSettings(min_intensity=1.0))
    original = read_returns(returns_message(BAG_MESSAGES, CLOUD.header, sent))
    altered = Detections(1.0, np.array([sent.ranges[2], 20.0]), sent.bearings[[2, 0]])
    ours = completed(messages.read_detections(BAG_MESSAGES.detections(altered, "")), original)
    np.testing.assert_equal(astuple(ours.returns), astuple(sent.returns))
    np.testing.assert_equal([ours.ranges, ours.bearings], [altered.ranges, altered.bearings])
    assert ours.bright and ours.lags.tolist() == sent.lags[[2, 0]].tolist()
    with pytest.raises(InputError, match="not as lidar_node packs"):
        read_returns(CLOUD)


def test_detections_count_as_unaltered_only_if_reading_them_would_give_the_same():
    sent = Detections(1.0, np.array([1.1, 2.2]), np.array([0.3, -0.4]))
    changes = [
        {"ranges": np.array([1.1, 20.0])},
        {"bearings": np.array([0.3001, -0.4])},
        {"ids": np.array([1.0, 2.0])},
        {"ranges": sent.ranges[:1], "bearings": sent.bearings[:1]},
    ]
    assert is_unaltered(BAG_MESSAGES.detections(sent, ""), sent)
    for change in changes:
        assert not is_unaltered(BAG_MESSAGES.detections(replace(sent, **change), ""), sent)
