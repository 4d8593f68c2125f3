"""python -m benchmarks [SECTION...]: prints the tables of docs/performance.md."""

from __future__ import annotations

from benchmarks.arguments import chosen_sections
from betamhe_ros.threads import hold_blas_to_one_thread


def main() -> None:
    hold_blas_to_one_thread()
    from benchmarks import replay_cost
    from benchmarks.speed import computer, large_grid, live, pipeline, scale, searches, solvers
    from benchmarks.speed.workload import load_workload

    sections = {
        "computer": computer.measure,
        "solvers": solvers.measure,
        "pipeline": pipeline.measure,
        "walls-step": pipeline.measure_walls,
        "walls-landmark-search": searches.measure_landmarks,
        "walls-grid-search": searches.measure_grids,
        "walls-start": searches.measure_first_poses,
        "walls-large-site": searches.measure_large_site,
        "walls-size": large_grid.measure,
        "scale-cones": scale.measure,
        "scale-walls": scale.measure_walls,
        "replay-time": replay_cost.measure_time,
        "replay-memory": replay_cost.measure_memory,
        "live-latency": live.measure_latency,
        "live-recorder": live.measure_recorder,
        "live-answers": live.measure_answers,
        "live-memory": live.measure_memory,
    }
    chosen, short = chosen_sections("benchmarks", sections)
    workload = load_workload(short)
    print(f"Measured on {workload.bag.name}, with 5% of ranges at 20 m.\n")
    header = "| What | Measured | Target | Met |\n|---|---|---|---|\n"
    for name, measure in sections.items():
        if name not in chosen:
            continue
        for row in measure(workload):
            print(f"{header}{row}", flush=True)
            header = ""


if __name__ == "__main__":
    main()
