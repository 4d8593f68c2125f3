"""Small state-space models with their data, and the cost J written again in plain NumPy."""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from betamhe_ros.estimation import Model

A = np.array([[1.0, 0.1, 0.0], [0.0, 0.95, 0.1], [0.0, -0.1, 0.9]])
B = np.array([[0.0], [0.1], [0.3]])
C = np.array([[1.0, 0.0, 0.0], [0.3, 0.0, 1.0]])
Q = np.array([[0.02, 0.005, 0.0], [0.005, 0.03, 0.01], [0.0, 0.01, 0.05]])
R = np.array([[0.3, 0.1], [0.1, 0.2]])
MEAN = np.array([0.5, -0.2, 0.1])
COVARIANCE = np.array([[1.0, 0.2, 0.0], [0.2, 0.5, 0.1], [0.0, 0.1, 0.8]])

CART_Q = np.diag([0.004, 0.005, 0.004]) ** 2
CART_R = np.diag([0.026, 0.011]) ** 2
CART_INPUT = np.array([0.03, 0.05])
CONES = np.array([[1, -2.7], [4, -1.8], [6, -3.3], [-3, 3], [0, 5], [-4, -2], [5, 4.0]])


@cache
def linear():
    """Three states, an input, and correlated noise in both the motion and the measurement."""
    return Model(lambda x, u: A @ x + B @ u, lambda x: C @ x, Q, R, inputs=1)


def linear_data(steps, seed=0):
    """The states, inputs and measurements of a run."""
    rng = np.random.default_rng(seed)
    inputs = rng.normal(size=(steps, 1))
    states = [rng.multivariate_normal(MEAN, COVARIANCE)]
    for u in inputs:
        states.append(A @ states[-1] + B @ u + rng.multivariate_normal(np.zeros(3), Q))
    states = np.array(states[1:])
    return states, inputs, states @ C.T + rng.multivariate_normal(np.zeros(2), R, steps)


def drive(x, u, maths=np):
    return [x[0] + u[0] * maths.cos(x[2]), x[1] + u[0] * maths.sin(x[2]), x[2] + u[1]]


def sight(x, cone):
    east = cone[0] - x[0]
    north = cone[1] - x[1]
    return [np.sqrt(east**2 + north**2), np.arctan2(north, east) - x[2]]


def wrap(angle):
    return np.angle(np.exp(1j * angle))


@cache
def cart():
    """A vehicle that measures range and bearing to cones. It is singular on top of one."""

    def measurement(x, cone):
        offset = cone - x[:2]
        return [ca.norm_2(offset), ca.atan2(offset[1], offset[0]) - x[2]]

    return Model(
        lambda x, u: drive(x, u, ca), measurement, CART_Q, CART_R,
        inputs=2, parameters=2, state_angles=[2], measurement_angles=[1],
    )  # fmt: skip


@dataclass(frozen=True)
class CartRun:
    start: np.ndarray
    states: np.ndarray
    measurements: list
    cones: list

    def through(self, estimator):
        steps = zip(self.measurements, self.cones, strict=True)
        return [estimator.step(y, CART_INPUT, parameters=cones) for y, cones in steps]

    def error(self, estimates):
        means = np.array([estimate.mean for estimate in estimates])
        return np.sqrt(np.mean(np.sum((means - self.states)[:, :2] ** 2, axis=1)))


def cart_run(steps, outliers=0.0, seen=(3,), seed=0, origin=(0.0, 0.0)):
    """A drive whose heading crosses π. Each step sees one of the counts in `seen`."""
    rng = np.random.default_rng(seed)
    start = x = np.array([*origin, 2.6])
    states = []
    measurements = []
    cones = []
    for _ in range(steps):
        x = drive(x, CART_INPUT) + rng.multivariate_normal(np.zeros(3), CART_Q)
        x[2] = wrap(x[2])
        visible = CONES[: rng.choice(seen)] + origin
        y = np.array(sight(x, visible.T)).T + rng.normal(size=visible.shape) @ np.sqrt(CART_R)
        y[:, 1] = wrap(y[:, 1])
        y[rng.random(len(y)) < outliers, 0] = 20.0
        states.append(x)
        measurements.append(y)
        cones.append(visible)
    return CartRun(start, np.array(states), measurements, cones)


def loss_of(errors, noise, beta, loss):
    """h for one step's errors. The joint loss is written through the density, as in the paper."""
    white = np.linalg.solve(np.linalg.cholesky(noise), errors)
    if beta == 0:
        return white @ white / 2
    if loss == "component":
        return np.sum(1 - np.exp(-beta / 2 * white**2)) / beta
    density = np.exp(-white @ white / 2) / np.sqrt(np.linalg.det(2 * np.pi * noise))
    return -(beta + 1) / beta * density**beta


def quadratic(error, covariance):
    return error @ np.linalg.solve(covariance, error) / 2


def minimize(cost, start, step=1e-4):
    """Newton's method on finite differences, which shares nothing with the code under test."""
    x = start.ravel().copy()
    basis = step * np.eye(start.size)

    def gradient(at):
        values = [[cost((at + s * e).reshape(start.shape)) for s in (1, -1)] for e in basis]
        return np.array(values) @ [1, -1] / (2 * step)

    hessian = np.array([gradient(x + e) - gradient(x - e) for e in basis]) / (2 * step)
    for _ in range(8):
        x -= np.linalg.solve(hessian, gradient(x))
    return x.reshape(start.shape)
