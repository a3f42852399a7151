"""Each solver in a process of its own, telling when it finds each cover.

The clock starts when the model has been built, so a peer pays nothing for Python's slowness.
For nmrplan it includes importing numba and loading the compiled code.
"""

import pickle
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from nmrplan.cores import cores
from nmrplan.cover import solve

CORES = cores()
OVERRUN_S = 5


@dataclass(frozen=True)
class Trace:
    """What one solver did within its limit."""

    covers: list[tuple[float, float]]
    """Seconds and cost of each improvement."""
    bound: float | None
    proved_s: float | None
    peak_mb: float | None

    @property
    def cost(self):
        return min((cost for _, cost in self.covers), default=None)

    def seconds_to(self, cost):
        return min((at for at, found in self.covers if found <= cost * (1 + 1e-9)), default=None)


def run(solver, instance, symmetries, limit_s, seed=0, target=0.0, cpu=False):
    """Run a solver of `SOLVERS`. nmrplan stops as soon as it is at `target`.

    With `cpu`, the limit and all times are CPU seconds, and the solver is not told of the limit.
    """
    told_s = 1000 * limit_s if cpu else limit_s
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.pickle"
        job.write_bytes(pickle.dumps((cpu and limit_s, instance, symmetries, told_s, seed, target)))
        command = [sys.executable, "-m", "benchmarks.cover_peers", solver, job]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            for line in child.stdout:
                if line.startswith("@ start"):
                    break
            try:
                if child.wait(told_s + OVERRUN_S) not in (0, -signal.SIGPROF):
                    raise SystemExit(f"{solver} failed. Is the extra `bench` installed?")
            except subprocess.TimeoutExpired:
                pass
            finally:
                child.kill()
            lines = [line.split()[1:] for line in child.stdout if line.startswith("@")]
    events = [(kind, float(at), float(value)) for kind, at, value in lines]
    last = {kind: value for kind, _, value in events}
    covers = [(at, cost) for kind, at, cost in events if kind == "cover" and at <= limit_s + 1]
    proved_s = next((at for kind, at, _ in events if kind == "proved"), None)
    return Trace(covers, last.get("bound"), proved_s, last.get("peak_mb"))


class Clock:
    """Starts when made, and prints events for `run` to read."""

    cpu_limit_s = None
    """If set, the clock counts the CPU time of all threads, and ends the process at this."""

    def __init__(self):
        print("@ start", flush=True)
        self.now = time.process_time if self.cpu_limit_s else time.perf_counter
        self.began = self.now()
        if self.cpu_limit_s:
            signal.setitimer(signal.ITIMER_PROF, self.cpu_limit_s)

    def tell(self, kind, value):
        print(f"@ {kind} {self.now() - self.began:.4f} {value}", flush=True)

    def finish(self, bound, proved):
        self.tell("bound", bound)
        if proved:
            self.tell("proved", bound)


def _rows(instance):
    return [instance.columns_of(row).tolist() for row in range(instance.rows)]


def _nmrplan(instance, symmetries, limit_s, seed, target):
    clock, best = Clock(), float("inf")

    def progress(cost, bound):
        nonlocal best
        clock.tell("bound", bound)
        if cost < best:
            best = cost
            clock.tell("cover", cost)
            if cost <= target * (1 + 1e-9):
                raise KeyboardInterrupt

    options = {"time_limit_s": limit_s, "seed": seed}
    try:
        cover = solve(instance, symmetries=symmetries, progress=progress, **options)
        clock.finish(cover.lower_bound, cover.optimal)
    except KeyboardInterrupt:  # The target came with the final report.
        pass
    status = Path("/proc/self/status")
    if status.exists():
        clock.tell("peak_mb", int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024)


def _greedy(instance, *_):
    clock = Clock()
    clock.tell("cover", solve(instance, engine="greedy").cost)


def _rc2(instance, *_):
    from pysat.examples.rc2 import RC2
    from pysat.formula import WCNF

    formula = WCNF()
    formula.extend([j + 1 for j in row] for row in _rows(instance))
    for j, cost in enumerate(instance.costs.tolist()):
        formula.append([-j - 1], weight=round(1000 * cost))
    clock = Clock()
    with RC2(formula) as solver:
        solver.compute()
        clock.tell("cover", solver.cost / 1000)
        clock.finish(solver.cost / 1000, True)


def _highs(instance, _, limit_s, seed, *__):
    import highspy

    model, lp = highspy.Highs(), highspy.HighsLp()
    n, m = lp.num_col_, lp.num_row_ = instance.columns, instance.rows
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = instance.costs, [0] * n, [1] * n
    lp.row_lower_, lp.row_upper_ = [1] * m, [highspy.kHighsInf] * m
    lp.integrality_ = [highspy.HighsVarType.kInteger] * n
    lp.a_matrix_.start_, lp.a_matrix_.index_ = instance.indptr, instance.indices
    lp.a_matrix_.value_ = [1.0] * len(instance.indices)
    options = {"log_to_console": False, "time_limit": float(limit_s), "mip_rel_gap": 0.0}
    for name, value in {**options, "threads": CORES, "random_seed": seed}.items():
        model.setOptionValue(name, value)
    model.passModel(lp)
    clock = Clock()
    model.cbMipImprovingSolution.subscribe(
        lambda event: clock.tell("cover", event.data_out.objective_function_value)
    )
    model.run()
    proved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    if proved:
        clock.tell("cover", model.getInfo().objective_function_value)
    clock.finish(model.getInfo().mip_dual_bound, proved)


def _scip(instance, _, limit_s, *__):
    from pyscipopt import SCIP_EVENTTYPE, Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParam("limits/time", limit_s)
    x = [model.addVar(vtype="B", obj=cost) for cost in instance.costs.tolist()]
    for row in _rows(instance):
        model.addCons(quicksum(x[j] for j in row) >= 1)
    model.attachEventHandlerCallback(
        lambda m, _: clock.tell("cover", m.getSolObjVal(m.getBestSol())),
        [SCIP_EVENTTYPE.BESTSOLFOUND],
    )
    clock = Clock()
    model.optimize()
    clock.finish(model.getDualbound(), model.getStatus() == "optimal")


def _cp_sat(instance, _, limit_s, *__):
    from ortools.sat.python import cp_model

    class Watch(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self):
            clock.tell("cover", self.objective_value / 1000)

    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    x = [model.new_bool_var("") for _ in range(instance.columns)]
    for row in _rows(instance):
        model.add_bool_or([x[j] for j in row])
    model.minimize(
        sum(round(1000 * c) * v for c, v in zip(instance.costs.tolist(), x, strict=True))
    )
    # With fewer than eight workers CP-SAT leaves out much of its portfolio.
    solver.parameters.num_workers = max(8, CORES)
    solver.parameters.max_time_in_seconds = limit_s
    clock = Clock()
    status = solver.solve(model, Watch())
    clock.finish(solver.best_objective_bound / 1000, status == cp_model.OPTIMAL)


SOLVERS = {
    "nmrplan": _nmrplan,
    "greedy": _greedy,
    "plain RC2": _rc2,
    "HiGHS": _highs,
    "SCIP": _scip,
    "CP-SAT": _cp_sat,
}

if __name__ == "__main__":
    Clock.cpu_limit_s, *arguments = pickle.loads(Path(sys.argv[2]).read_bytes())
    SOLVERS[sys.argv[1]](*arguments)
