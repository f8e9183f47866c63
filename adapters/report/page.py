"""What the report's page says."""

from collections.abc import Iterator

from fadecast.adapters.report import curves, maps
from fadecast.adapters.report.document import Document, Section, paragraph, table
from fadecast.adapters.report.study import Study
from fadecast.controller.network.display import delay_unit, rate_unit
from fadecast.controller.offline.bounds.optimum import efficiency


def sections(study: Study) -> Iterator[Section]:
    traces, trajectory, network = study.traces, study.traces.trajectory, study.traces.trajectory.instance.network
    whose = "" if study.options.policy == "algorithm1" else " This is Algorithm 1 on the same gains, for comparison."
    thin = f" The network is too dense for this, so it and its bounds keep {network.arcs // 2:,} of the links."
    whose += thin if traces.thin else ""
    whose += " It knows the gains exactly." if study.scenario.radio.feedback else ""
    whose += " Its sources always have data." if any(s.offered for s in study.scenario.sessions) else ""
    some = f" {maps.MOST_MAPS} of the {len(network.commodities)} sinks are shown."
    some = some if len(network.commodities) > maps.MOST_MAPS else ""
    yield Section(
        "delivery",
        "Delivered rates, backlog and distance from the optimum",
        "A session's delivered rate is what its worst sink can decode. Each point covers a twentieth of the run, so it "
        "can pass the optimum while channels are good or queues drain."
        + (" Dotted lines mark changes of topology." if study.changes else ""),
        curves.delivery(study),
    )
    yield Section(
        "convergence",
        "Utility and best dual value (the paper's Fig. 2)",
        "The running averages (24) count what was admitted, so their utility can pass the optimum for as long as they "
        "violate the constraints (25). Every dual value (16) is an upper bound on the problem with the scenario's "
        f"boxes. Tightened, it keeps the run's nu and mu and needs no boxes.{whose}",
        curves.convergence(trajectory, traces.best, study.since),
    )
    yield Section(
        "windows",
        "The effect of the window S (Fig. 3)",
        "Algorithm 1 on the same gains, with its radio prices frozen for S slots at a time."
        + (thin if traces.thin else ""),
        curves.windows(traces.by_window, traces.best, study.since),
    )
    yield Section(
        "flows",
        "Virtual flows and powers (Fig. 4)",
        "The running averages of the flow from each source (green) to a sink (orange). A node's radius grows with its "
        f"average power.{some}{whose}",
        maps.flow_maps(network, trajectory.averages.virtual, trajectory.averages.power),
    )
    yield Section(
        "optimal-flows",
        "Flows and powers at the optimum",
        "The same map for the point that reaches the lower bound.",
        maps.optimal_maps(study.network, study.best),
    )


def page(title: str, study: Study) -> Document:
    summary, best, radio = study.summary, study.best, study.scenario.radio
    rate, delay = rate_unit(radio, max(best.rates.values())), delay_unit(radio)
    waited = summary.mean_delay_slots and summary.mean_delay_slots * delay.factor
    sessions: list[tuple[str | float, ...]] = [
        (m, *(rate.factor * value for value in (summary.admitted[m], delivered, best.rates[m])))
        for m, delivered in summary.delivered.items()
    ]
    opening = [
        *map(paragraph, _remarks(study, rate.name)),
        table(
            ("utility", "lower bound", "upper bound", "efficiency", f"delay, {delay.name}"),
            [(summary.utility, best.lower, best.upper, _percent(study), waited)],
        ),
        table(("session", "admitted", "delivered", "optimal"), sessions),
    ]
    powers = table(("node", "this run", "optimal"), [(i, power, best.powers[i]) for i, power in summary.power.items()])
    closing = f"<details><summary>Average power of each node</summary>{powers}</details>"
    return Document(title, opening, list(sections(study)), [closing])


def _remarks(study: Study, unit: str) -> Iterator[str]:
    summary, options = study.summary, study.options
    settings = [f"{key} {value}" for key in ("policy", "step", "window") if (value := getattr(options, key))]
    yield (
        f"{summary.slots:,} slots with {', '.join(settings)}. The tables average from slot {summary.first:,} on, and "
        f"rates are in {unit}. The bounds are on the optimum for {study.samples:,} samples, spread evenly over the "
        f"slots from {max(study.since, summary.first):,} on. Efficiency is the share of the optimal rates that "
        "would give the same utility, judged by the upper bound."
    )
    yield from study.best.notes
    if any(summary.offered.values()):
        yield "For the optimum, a session's rate_max is at most the rate that it was offered."
    yield from (f"{session} cannot reach {', '.join(sinks)}." for session, sinks in summary.left_out.items())
    yield from (f"{session} got less than its rate_min." for session in summary.unmet_rate_min)
    if summary.over_budget:
        yield f"Over the power budget: {', '.join(summary.over_budget)}."
    yield from summary.dropped_changes


def _percent(study: Study) -> str | None:
    share = efficiency(study.scenario, study.best, study.summary.utility)
    return None if share is None else f"{share:.1%}"
