"""python -m benchmarks [--graphs DIR] [--only PART ...] [--plot FILE]"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    cycles,
    first_start,
    graphs,
    growth,
    ingest,
    loading,
    options,
    oracles,
    plot,
    queries,
    questions,
    rivals,
    roads,
    serving,
    treemap,
    updates,
    weights,
    window,
)
from benchmarks.report import Report
from livepath_oracle.engine.warm_up import Kind, warm_up

PARTS = (
    "queries",
    "weights",
    "rivals",
    "updates",
    "questions",
    "options",
    "roads",
    "start",
    "loading",
    "growth",
    "window",
    "cycles",
    "serving",
    "database",
    "ingest",
    "avro",
    "treemap",
    "oracles",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure livepath.")
    parser.add_argument("--graphs", type=Path, help="a folder of edge lists with numbers for ids")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--plot", type=Path, help="draw the queries' figures into this file")
    arguments = parser.parse_args()
    if arguments.graphs and not any(arguments.graphs.glob("*")):
        parser.error(f"{arguments.graphs} is not a folder with graphs in it")
    for weighted in (False, True):
        warm_up(Kind(weighted=weighted))
    cases = [
        *(graphs.from_folder(arguments.graphs) if arguments.graphs else ()),
        *graphs.generated(),
    ]
    report = Report()
    if "queries" in arguments.only:
        found = queries.run(cases, report)
        if arguments.plot:
            plot.draw(found, arguments.plot)
    if "weights" in arguments.only:
        weights.run(cases, report)
    if "rivals" in arguments.only:
        rivals.run(cases, report)
    if "updates" in arguments.only:
        updates.run(cases, report)
    if "questions" in arguments.only:
        questions.run(cases[0], report)
    if "options" in arguments.only:
        options.run(cases, report)
    if "roads" in arguments.only:
        roads.run(cases, arguments.graphs and arguments.graphs.parent / "roads", report)
    if "treemap" in arguments.only:
        treemap.run(cases, report)
    if "oracles" in arguments.only:
        oracles.run(cases, report)
    if "start" in arguments.only:
        first_start.run(report)
    if "loading" in arguments.only:
        loading.run(report)
    if "growth" in arguments.only:
        growth.run(report)
    if "window" in arguments.only:
        window.run(report)
    if "cycles" in arguments.only:
        transfers = arguments.graphs and arguments.graphs.parent / "timed" / "transfers.csv.gz"
        with tempfile.TemporaryDirectory(prefix="livepath-") as folder:
            cycles.run(cycles.streams(cases, transfers), Path(folder), report)
    smallest = min((case for case in cases if case.social), key=lambda case: len(case.rows))
    for name, run, case in (
        ("serving", serving.run, cases[0]),
        ("database", serving.beside_a_database, smallest),
        ("ingest", ingest.run, cases[0]),
        ("avro", ingest.avro_beside_json, cases[0]),
    ):
        if name in arguments.only:
            with tempfile.TemporaryDirectory(prefix="livepath-") as folder:
                run(case, Path(folder), report)
    report.close()


if __name__ == "__main__":
    main()
