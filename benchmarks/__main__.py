"""python -m benchmarks [SECTION...]: prints the tables of docs/performance.md."""

from __future__ import annotations

import sys

from betamhe_ros.threads import hold_blas_to_one_thread

SECTIONS = ("solvers", "pipeline", "scale", "live")


def main() -> None:
    hold_blas_to_one_thread()
    from benchmarks import live, pipeline, scale, solvers
    from benchmarks.workload import load_workload

    chosen = sys.argv[1:] or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"no section {unknown.pop()!r}; there are {', '.join(SECTIONS)}")
    workload, modules = load_workload(), (solvers, pipeline, scale, live)
    print(f"Measured on {workload.bag.name}, with 5% of ranges at 20 m.\n")
    header = "| What | Measured | Target | Met |\n|---|---|---|---|\n"
    for name, module in zip(SECTIONS, modules, strict=True):
        if name in chosen:
            rows = module.measure(workload)
            print(header + "\n".join(map(str, rows)), flush=True)
            header = ""


if __name__ == "__main__":
    main()
