"""Twists, against the matrix exponential of SE(2)."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Pose

RATES = st.floats(-3, 3)
TWISTS = st.builds(Twist2D, RATES, RATES, RATES)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(TWISTS, st.floats(0.01, 1))
def test_a_step_is_the_exponential_of_its_twist_and_gives_it_back(twist, duration):
    generator = [[0, -twist.turn, twist.forward], [twist.turn, 0, twist.sideways], [0, 0, 0]]
    matrix = expm(np.array(generator) * duration)
    expected = (matrix[0, 2], matrix[1, 2], math.atan2(matrix[1, 0], matrix[0, 0]))
    step = twist.step(duration)
    np.testing.assert_allclose(step, expected, atol=1e-9)
    np.testing.assert_allclose(Twist2D.along(step, duration), twist, atol=1e-9)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(TWISTS, st.builds(Pose, RATES, RATES, RATES))
def test_a_frame_on_the_body_drives_the_arc_of_its_own_twist(twist, frame):
    expected = frame.step_to(twist.step(0.5).compose(frame))
    np.testing.assert_allclose(twist.of_frame(frame).step(0.5), expected, atol=1e-9)
