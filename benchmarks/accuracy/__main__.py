"""python -m benchmarks.accuracy [SECTION...]: prints the tables of docs/accuracy.md."""

from __future__ import annotations

import sys
import traceback
from concurrent.futures import ProcessPoolExecutor

from benchmarks.arguments import chosen_sections
from betamhe_ros.threads import hold_blas_to_one_thread

_SHORT_SCANS = 250


def main() -> None:
    hold_blas_to_one_thread()
    from benchmarks.accuracy import (
        calibrated,
        cases,
        landmarks,
        recovery,
        walls,
        wrong_places,
        wrong_sensors,
    )
    from benchmarks.accuracy.tables import Size, markdown
    from benchmarks.recordings import have_recordings

    sections = {
        "landmarks-faults": landmarks.under_faults,
        "landmarks-sites": landmarks.at_other_sites,
        "landmarks-sparse": calibrated.sparse,
        "wrong-map": wrong_places.wrong_maps,
        "wrong-grid": wrong_places.wrong_grids,
        "wrong-start": wrong_places.wrong_starts,
        "wrong-sensors": wrong_sensors.misreadings,
        "walls": walls.with_defaults,
        "own-maps": walls.on_their_owners_maps,
        "estimators": walls.with_other_estimators,
        "recovery-buildings": recovery.in_buildings,
        "recovery-warehouse": recovery.in_warehouse,
        "cases": cases.every_case,
        "turn-bias": calibrated.turn_bias,
        "calibrated": calibrated.warehouse,
    }
    chosen, short = chosen_sections("benchmarks.accuracy", sections)
    if not have_recordings():
        sys.exit("set BETAMHE_RECORDINGS to the folder of the real recordings")
    tables = [sections[name](Size(_SHORT_SCANS if short else None)) for name in chosen]
    pool = ProcessPoolExecutor()
    try:
        started = [[pool.submit(job) for job in table.jobs] for table in tables]
        for table, jobs in zip(tables, started, strict=True):
            print(f"## {table.title}\n\n{table.note}\n")
            print(markdown(table.columns), markdown(["---"] * len(table.columns)), sep="\n")
            for job in jobs:
                error = job.exception()  # which must not cost the other rows
                if error:
                    traceback.print_exception(error)
                rows = [("**Failed**", str(error))] if error else job.result()
                print("\n".join(map(markdown, rows)), flush=True)
            print()
    finally:
        pool.shutdown(cancel_futures=True)
    if any(job.exception() for jobs in started for job in jobs):
        sys.exit(1)


if __name__ == "__main__":
    main()
