"""Interleaved rounds, their medians and spread, and tables of them."""

import gc
import statistics
import time


class Samples(list):
    """Seconds, one figure for each round."""

    remark = ""

    @property
    def median(self):
        return statistics.median(self)

    @property
    def spread(self):
        """Half the distance between the quartiles, as a share of the median."""
        if len(self) < 2:
            return 0.0
        low, _, high = statistics.quantiles(self, n=4, method="inclusive")
        return (high - low) / 2 / self.median

    def __str__(self):
        return f"{duration(self.median)} ±{self.spread:.0%} {self.remark}".strip()


def race(contenders, rounds):
    """Call each contender once a round, starting with another each time. They return seconds."""
    names = list(contenders)
    results = {name: Samples() for name in names}
    for number in range(rounds):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            gc.collect()  # nobody pays for the garbage of the one before
            results[name].append(contenders[name]())
    return results


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def expect(found, expected, what):
    if found != expected:
        raise AssertionError(f"wrong result: {what}")


def duration(seconds):
    for unit, scale in (("s", 1), ("ms", 1e3), ("µs", 1e6)):
        if seconds * scale >= 1 or unit == "µs":
            value = seconds * scale
            return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f} {unit}"


def print_table(title, header, rows):
    """As Markdown, printing each row as soon as it comes."""
    print(f"\n{title}\n")
    print(_line(header), "|" + "---|" * len(header), sep="\n", flush=True)
    for row in rows:
        print(_line(row), flush=True)


def _line(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def verdict(what, ratio, target):
    return f"{what} {ratio:.2f} ({target:.3g}{'' if ratio >= target else ', missed'})"
