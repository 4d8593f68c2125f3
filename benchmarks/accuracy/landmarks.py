"""On landmarks, with the default settings: the warehouse under each fault, and other sites."""

from __future__ import annotations

from functools import partial

from benchmarks.accuracy.tables import Goal, Job, Row, Size, Table, verdict
from benchmarks.accuracy.trials import map_of, recorded, simulated
from benchmarks.editing import start_pose
from benchmarks.recordings import WAREHOUSE_RUNS, recording
from betamhe_ros.evaluation.comparison import CASES
from betamhe_ros.formats.events import Event, StartPose
from betamhe_ros.preprocessing.inputs import Mounting, NoMounting
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.recording import START

# What release 0.1.0 reached on each of the warehouse runs: RMSE in cm, and per cent posed.
_RELEASED = {
    "clean": ((3.61, 99.6), (3.72, 99.7), (3.42, 99.6)),
    "outliers": ((3.60, 99.6), (3.73, 99.7), (3.41, 99.6)),
    "half-outliers": ((3.53, 98.8), (3.84, 98.6), (3.31, 99.2)),
    "legs": ((3.62, 99.6), (3.73, 99.7), (3.44, 99.6)),
    "pass-through": ((3.66, 99.6), (3.73, 99.7), (3.40, 99.4)),
    "near-misses": ((3.68, 99.2), (3.81, 99.6), (3.55, 99.3)),
    "pushed": ((4.42, 99.6), (4.07, 99.7), (4.06, 99.6)),
    "hidden": ((3.61, 97.9), (3.85, 99.7), (3.47, 99.6)),
    "slip": ((3.65, 99.6), (3.71, 99.7), (3.48, 99.6)),
    "kidnapped": ((5.38, 96.7), (3.54, 95.7), (3.48, 96.2)),
}
_RELEASED_IN_WOODS = (3.10, 99.9)
_SUFFERING = 3  # times the RMSE of β-MHE
_OUTAGE_START = START + 4.0  # s; by then the vehicle is at full speed


def under_faults(size: Size) -> Table:
    jobs: list[Job] = [
        partial(_under_fault, case, run, _no_worse_than(*released), size)
        for case, runs in _RELEASED.items()
        for run, released in zip(WAREHOUSE_RUNS, runs, strict=True)
    ]
    jobs += [partial(_under_fault, "gone", run, Goal(6, 97, 0), size) for run in WAREHOUSE_RUNS]
    note = (
        "No start pose. Each target is what release 0.1.0 reached, with 0.1 cm and 0.5% to "
        "spare. The cones that are gone for 20 s have a target of their own."
    )
    return Table("The warehouse's cones under each fault", note, jobs)


def at_other_sites(size: Size) -> Table:
    jobs: list[Job] = [partial(_woods, size), partial(_car_park, size)]
    jobs += [partial(_outage, seconds) for seconds in range(1, size.of(4) + 1)]
    note = "The racks are simulated, and only there is the start pose given."
    return Table("Landmarks at other sites", note, jobs)


def _no_worse_than(rmse: float, posed: float) -> Goal:
    return Goal(round(rmse + 0.1, 2), round(posed - 0.5, 1))


def _under_fault(case: str, run: str, goal: Goal, size: Size) -> list[Row]:
    trial = recorded(recording(run), size, CASES[case])
    what = f"{run}, {', '.join(CASES[case].described()) or 'clean'}"
    ours = trial.figures()
    rows = [goal.row(what, ours)]
    if case == "outliers":
        plain = trial.figures(trial.track(estimator="mhe"))
        target = f"over {_SUFFERING} times that RMSE"
        suffers = plain.rmse > _SUFFERING * ours.rmse
        rows.append(verdict("The same, with plain MHE", str(plain), target, suffers))
    return rows


def _woods(size: Size) -> list[Row]:
    trial = recorded(recording("woods"), size, map_file=map_of("woods"))
    track = trial.track()
    named = {spell.fault.id for spell in track.fault_spells}
    return [
        _no_worse_than(*_RELEASED_IN_WOODS).row("woods", trial.figures(track)),
        verdict("Its landmarks named as moved or missing", str(len(named)), "none", not named),
    ]


def _car_park(size: Size) -> list[Row]:
    trial = partial(recorded, recording("car_park"), size, map_file=map_of("car_park"))
    return [
        Goal(11, 95, inside=80).row("car_park", trial().figures()),
        Goal(8.5, 97, inside=80).row(
            "car_park, with `min_intensity` 0.5", trial(min_intensity=0.5).figures()
        ),
    ]


def _outage(seconds: int) -> list[Row]:
    def arrives(event: Event) -> bool:
        return isinstance(event, Mounting | NoMounting | StartPose) or not (
            0 < event.time - _OUTAGE_START < seconds
        )

    racks = Simulation(Scenario(site="racks", speed=1.5, motion="odom", duration=14, seed=seconds))
    trial = simulated(filter(arrives, racks.events()), racks.landmarks)
    figures = trial.figures(trial.track(initial_pose=start_pose(trial.events)))
    return [Goal(2, 95, 0).row(f"Among racks at 1.5 m/s, nothing arrives for {seconds} s", figures)]
