"""The targets of the convex method, each decided from the records of a benchmark run."""

from math import inf
from statistics import geometric_mean

TOLERANCE = {"sdplib": 1e-6, "dimacs": 1e-5, "maros-meszaros": 1e-6, "banded": 1e-6}
SECOND_ORDER = "nb nb_L1 nb_L2 nql30 nql60 qssp30 sched_50_50_orig sched_50_50_scaled".split()
FIRST_SEVEN = "control1 control3 theta2 mcp250-1 gpp100 truss5 arch0".split()


class Results:
    """`records[set][name][solver]`, beside `references[set][name]`. Asking for a missing record is a KeyError."""

    def __init__(self, records, references):
        self.records, self.references = records, references

    def get(self, group, name, field, solver="nlsdp"):
        """A field of a record; infinity if the run gave none."""
        value = self.records[group][name][solver].get(field)
        return inf if value is None else value

    def value_error(self, group, name, solver="nlsdp"):
        reference = float(self.references[group][name]["value"])
        return abs(self.get(group, name, "value", solver) - reference) / max(1, abs(reference))

    def solved(self, group, name, solver="nlsdp"):
        if group in ("sdplib", "banded"):
            return self.get(group, name, "error", solver) <= TOLERANCE[group]
        errors = self.value_error(group, name, solver), self.get(group, name, "infeasibility", solver)
        return max(errors) <= TOLERANCE[group]

    def sdplib(self, easy):
        """The problems on which CSDP reaches 1e-6, or those on which it does not."""
        rows = self.references["sdplib"].items()
        return [
            name for name, row in rows if row["csdp_error"] and (float(row["csdp_error"]) <= 1e-6) == easy
        ]

    def ratios(self, group, names, peers, least=0.0):
        """Our time over the fastest peer's, where that takes `least` seconds. A peer out of time counts as its limit."""
        best = {
            name: min(self.get(group, name, field, peer) for peer in peers for field in ("time", "limit"))
            for name in names
        }
        return {name: self.get(group, name, "time") / time for name, time in best.items() if time >= least}


def count(names, passes, needed=None):
    missed = [name for name in names if not passes(name)]
    figure = f"{len(names) - len(missed)} of {len(names)}" + (f"; not {', '.join(missed)}" if missed else "")
    return figure, len(names) - len(missed) >= (needed or len(names))


def each_within(values, limit, unit):
    figure = ", ".join(f"{name} {value:.3g}{unit}" for name, value in values.items())
    return figure, max(values.values()) <= limit


def mean_within(ratios, limit):
    mean = geometric_mean(ratios.values())
    return f"{mean:.2f}× over {len(ratios)} problems", mean <= limit


def worst_within(ratios, limit):
    over = {name: ratio for name, ratio in ratios.items() if ratio > limit or ratio == max(ratios.values())}
    return each_within(over, limit, "×")


def honest(results):
    claims = [n for n in results.references["sdplib"] if results.get("sdplib", n, "status") == "optimal"]
    figure, met = count(claims, lambda name: results.solved("sdplib", name))
    worst = max((results.get("sdplib", name, "error") for name in claims), default=0)
    return f"{figure}; largest error {worst:.1e}", met


def nearly_as_feasible(results, name):
    ours, theirs = (results.get("sdplib", name, "infeasibility", solver) for solver in ("nlsdp", "csdp"))
    return ours <= max(10 * theirs, 1e-6)


def certified(results, name):
    status = results.references["sdplib"][name]["status"]
    return results.get("sdplib", name, "status") == status and results.get("sdplib", name, "ray") <= 1e-6


def scaling(results):
    names = list(results.references["banded"])
    if not all(results.solved("banded", name) for name in names):
        return count(names, lambda name: results.solved("banded", name))
    time, peak, baseline = (
        [results.get("banded", name, field) for name in names] for field in ("time", "peak", "baseline")
    )
    figure, met = each_within({"time": time[1] / time[0], "peak memory": peak[1] / peak[0]}, 15, "×")
    return f"{figure}; the solves add {peak[0] - baseline[0]:.0f} and {peak[1] - baseline[1]:.0f} MB", met


def targets(r):
    """Each target, with a function that gives the measured figure and whether the target is met."""

    def ours(field, *names):
        return {name: r.get("sdplib", name, field) for name in names}

    def against_c():
        return r.ratios("sdplib", r.references["sdplib"], ["csdp", "sdpa"], 0.5)

    def solved(group, names, needed=None):
        return count(names, lambda name: r.solved(group, name), needed)

    return {
        "SDPLIB: all six errors within 1e-6 wherever CSDP reaches that": lambda: solved(
            "sdplib", r.sdplib(True)
        ),
        "SDPLIB, the others: infeasibility within 1e-6 or 10× CSDP's": lambda: count(
            r.sdplib(False), lambda name: nearly_as_feasible(r, name)
        ),
        "SDPLIB: infd1 and infp1 with certificates good to 1e-6": lambda: count(
            ["infd1", "infp1"], lambda name: certified(r, name)
        ),
        "SDPLIB: every `optimal` has all six errors within 1e-6": lambda: honest(r),
        "SDPLIB: seven values match the reference to 1e-6": lambda: count(
            FIRST_SEVEN, lambda name: r.value_error("sdplib", name) <= 1e-6
        ),
        "Time at most 0.8× the faster of CSDP and SDPA, where that needs 0.5 s (geometric mean)": lambda: (
            mean_within(against_c(), 0.8)
        ),
        "None of those problems over 2×": lambda: worst_within(against_c(), 2),
        "At most 3× CSDP's time": lambda: each_within(
            r.ratios("sdplib", ["arch0", "mcp250-1"], ["csdp"]), 3, "×"
        ),
        "Small problems under 0.3 s": lambda: each_within(
            ours("time", "truss1", "control1", "theta1"), 0.3, " s"
        ),
        "Peak memory under 1 GB": lambda: each_within(ours("peak", "theta5", "maxG11"), 1000, " MB"),
        "DIMACS: all to 1e-5": lambda: solved("dimacs", r.references["dimacs"]),
        "DIMACS, second-order cones only: at most 1.5× Clarabel's time (geometric mean)": lambda: mean_within(
            r.ratios("dimacs", SECOND_ORDER, ["clarabel"]), 1.5
        ),
        "Maros–Mészáros: at least 47 to 1e-6": lambda: solved(
            "maros-meszaros", r.references["maros-meszaros"], 47
        ),
        "Banded: 10× the variables take at most 15× the time and memory": lambda: scaling(r),
    }


def verdicts(results):
    """Rows of target, figure and verdict. A target is decided only when all of its runs are there."""
    for target, decide in targets(results).items():
        try:
            figure, met = decide()
        except KeyError:
            yield target, "", "not run"
        else:
            yield target, figure, "met" if met else "**missed**"
