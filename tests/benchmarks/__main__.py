import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks import (
    conflict_rates,
    indexes,
    large,
    locks,
    parts,
    postgresql,
    reindexing,
    scaling,
    schemas,
    waiting,
)
from tests.benchmarks.effort import FULL, QUICK, set_cache_size
from tests.benchmarks.measuring import print_table, verdict
from tests.benchmarks.races import ALL, RACES
from tests.benchmarks.stores import Objdb
from tests.benchmarks.studies import costs, growth, latency

COLUMNS = [kind.name for kind in ALL]
STUDIES = {
    "growth": growth,
    "scaling": scaling.study,
    "latency": latency,
    "costs": costs,
    "oo1": parts.study,
    "indexes": indexes.study,
    "reindex": reindexing.study,
    "locks": locks.study,
    "waiting": waiting.study,
    "large": large.study,
    "schemas": schemas.study,
    "conflicts": conflict_rates.study,
    "postgresql": postgresql.study,
}


def apart(work, effort):
    """In a new process, so that no row runs on the scattered heap that another has left."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, effort).result()


def rows(races, effort, all_ratios):
    for _, title, run, targets in races:
        results = apart(run, effort)
        ours = results[Objdb.name].median
        ratios = all_ratios[title] = {
            peer: samples.median / ours
            for peer, samples in results.items()
            if peer != Objdb.name and not isinstance(samples, str)
        }
        others = ", ".join(f"{name} {results[name]}" for name in results if name not in COLUMNS)
        verdicts = ", ".join(verdict(peer, ratios[peer], goal) for peer, goal in targets.items())
        yield title, *(results.get(name, "") for name in COLUMNS), others, verdicts


def main():
    keys = [*dict.fromkeys(race.key for race in RACES), *STUDIES]
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it works")
    parser.add_argument("--scale", type=int, default=1, help="so many times as many objects")
    parser.add_argument("--rounds", type=int, help="at most so many rounds")
    parser.add_argument("--cache", type=int, metavar="MIB", help="objdb's cache_size in the races")
    parser.add_argument("--only", nargs="+", choices=keys, default=keys)
    parser.add_argument("--chart", type=Path, help="draw the races into this .svg or .png file")
    options = parser.parse_args()
    if options.cache:
        set_cache_size(options.cache)
    effort, ratios = (QUICK if options.quick else FULL).adjusted(options.scale, options.rounds), {}
    if races := [race for race in RACES if race.key in options.only]:
        header = ["work", *COLUMNS, "other", "peer / objdb (target)"]
        print_table("Median time, and its spread", header, rows(races, effort, ratios))
    if options.chart:
        from tests.benchmarks.chart import draw

        draw(ratios, options.chart)
    for key, study in STUDIES.items():
        if key in options.only:
            apart(study, effort)


if __name__ == "__main__":
    main()
