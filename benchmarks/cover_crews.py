"""Generated crew-scheduling covers, beside HiGHS and CP-SAT, as a Markdown table.

`python -m benchmarks.cover_crews` takes about 15 minutes. Limits are in CPU seconds, summed over
each solver's threads, so the result depends little on what else the machine is doing.
"""

import argparse
import random

from benchmarks.cover import header, line, number, seconds
from benchmarks.cover_peers import run
from nmrplan.cover import Instance, solve

DAY = 24 * 60


def crew_instance(seed, trips=500, duties=55_000):
    """Rows are the trips of a daily timetable, and sets the chains of them that a crew can work.

    A duty of up to eight hours that ends where it began costs 1. One that takes up to twelve, or
    ends elsewhere, costs 2. Busy stations and hours are in far more duties than others.
    """
    rng = random.Random(seed)
    stations = range(12)
    traffic = [1 / (1 + station) for station in stations]
    table = []
    while len(table) < trips:
        origin, goal = rng.choices(stations, traffic, k=2)
        if origin != goal:
            leaves = rng.gauss(rng.choice((8, 13, 18)) * 60, 150) % DAY
            table.append((origin, goal, leaves, rng.uniform(20, 70)))
    onward = [
        [
            (k, wait + length)
            for k, (origin, _, leaves, length) in enumerate(table)
            if origin == goal and 5 <= (wait := (leaves - left - took) % DAY) <= 90
        ]
        for _, goal, left, took in table
    ]
    costs = {(k,): 2 for k in range(trips)}
    while len(costs) < duties:
        chain = [rng.randrange(trips)]
        span, longest = table[chain[0]][3], rng.uniform(7, 12) * 60
        while options := [step for step in onward[chain[-1]] if span + step[1] <= longest]:
            trip, minutes = rng.choice(options)
            chain.append(trip)
            span += minutes
        home = table[chain[0]][0] == table[chain[-1]][1]
        costs[tuple(chain)] = 1 if home and span <= 8 * 60 else 2
    return Instance.from_sets(list(costs), list(costs.values()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true")
    peers = () if parser.parse_args().no_peers else ("HiGHS", "CP-SAT")
    solve(crew_instance(0, duties=8000))  # Compiles every kernel.
    header("Sets", "Solver", "CPU limit", "Cost", "Found at")
    for seed, duties in enumerate((50_000, 60_000)):
        instance = crew_instance(seed, duties=duties)
        for solver, limit_s in [("nmrplan", 20), *((peer, 200) for peer in peers)]:
            trace = run(solver, instance, [], limit_s, cpu=True)
            cost = number(trace.cost) + (", proved" if trace.proved_s else "")
            if trace.bound and not trace.proved_s:
                cost += f", with a bound of {number(trace.bound)}"
            at = trace.cost and trace.seconds_to(trace.cost)
            line(f"{duties:,}", solver, f"{limit_s} s", cost, seconds(at))


if __name__ == "__main__":
    main()
