"""What is compared between a release and today. It uses only what both have, so each can run it."""

import gzip
import inspect
import json
from pathlib import Path

import click
import numpy as np

WARM_SLOTS, RESUMED_SLOTS = 8000, 25
RUNS = {
    "algorithm1": ("secondary", {}),
    "learned": ("secondary", {"policy": "learned"}),
    "printed": ("secondary", {"step": 0.01}),
    "algorithm1-sinr": ("sinr", {}),
    "learned-sinr": ("sinr", {"policy": "learned"}),
}


def save(name, value):
    entries = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
    Path(name).write_text("{\n" + ",\n".join(entries) + "\n}\n")


def compress(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    path.unlink()


def numbers(table, *path):
    """(path, number) for each leaf of nested maps."""
    for key, value in table.items():
        yield from numbers(value, *path, key) if isinstance(value, dict) else [((*path, key), value)]


def under(scenario, interference):
    return scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"interference": interference})})


def channel(scenario, slots, seed):
    """Rayleigh fading, from the one NumPy generator whose stream is frozen."""
    links = tuple(pair for link in scenario.links for pair in (link.between, link.between[::-1]))
    means = np.repeat([link.mean_gain for link in scenario.links], 2)
    return links, np.random.RandomState(seed).exponential(means[:, None], (slots, len(links), scenario.radio.tones))


def behaviour(engine, scenario):
    """The means over the next slots of what each session admits, and of each sender's highest capacity price."""
    links, gains = channel(scenario, RESUMED_SLOTS, seed=1)
    admit, prices = {}, {}
    for row in gains:
        for session, amount in engine.step(links, row).merged()["admit"].items():
            admit[session] = admit.get(session, 0) + amount / len(gains)
        highest = {arc["from"]: arc["price"] for arc in sorted(engine.prices()["capacity"], key=lambda a: a["price"])}
        for node, price in highest.items():
            prices[node] = prices.get(node, 0) + price / len(gains)
    return {"admit": admit, "prices": prices}


def flags(command, name="fadecast"):
    """{command: {flag or argument: its facts}}, with those of all subcommands."""
    context, found = click.Context(command), {name: {}}
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    for parameter in command.params:
        facts = parameter.to_info_dict()
        names = [f"argument {arguments.index(parameter)}"] if parameter in arguments else parameter.opts
        found[name] |= dict.fromkeys(
            names + parameter.secondary_opts,
            {key: facts.get(key, False) for key in ("required", "nargs", "multiple", "is_flag")}
            | {"default": _plain(facts["default"]), "choices": list(facts["type"].get("choices", ()))},
        )
    for sub in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= flags(command.get_command(context, sub), f"{name} {sub}")
    return found


def signatures(package):
    """{name: [[parameter, kind, default]]} for each public class and method. Any other attribute has None."""
    found = {}
    for name in package.__all__:
        kind = getattr(package, name)
        found[name] = None if issubclass(kind, Exception) else _parameters(kind)
        fields = getattr(kind, "__dataclass_fields__", {})
        for member in sorted({*dir(kind), *fields} - {*dir(Exception), *dir(tuple)} | {*_PROTOCOLS} & {*dir(kind)}):
            if not member.startswith("_") or member in _PROTOCOLS:
                value = getattr(kind, member, None)
                found[f"{name}.{member}"] = _parameters(value) if inspect.isroutine(value) else None
    return found


_PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__next__", "__aenter__", "__aexit__", "__aiter__", "__anext__")


def _parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed]


def _plain(value):
    return value if isinstance(value, str | int | float) else None
