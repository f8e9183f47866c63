"""`fadecast report`."""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option, policy_options, progress
from fadecast.adapters.cli.conditions import condition_options
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError, needs_extra
from fadecast.controller.basics.text import printable
from fadecast.controller.policies.options import Options

if TYPE_CHECKING:
    from fadecast.adapters.experiment.conditions import Conditions

_MOST_WINDOWS = 10


def _windows(_context: click.Context, _parameter: click.Parameter, text: str) -> list[int]:
    try:
        windows = sorted({int(item) for item in text.split(",")})
    except ValueError:
        raise click.BadParameter(f"cannot read {text!r}; give whole numbers such as 20,40,60") from None
    if len(windows) > _MOST_WINDOWS:
        raise click.BadParameter(f"a plot has room for {_MOST_WINDOWS} windows; `fadecast sweep` takes more")
    return windows


@click.command()
@click.argument("scenario")
@source_options
@policy_options
@condition_options
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="report.html",
    show_default=True,
    help="The page, or a folder for it. The images go beside it.",
)
@click.option("--windows", default="1,10,50,200", show_default=True, callback=_windows, help="Values of S to compare.")
@click.option("--average-from", type=click.IntRange(min=0), metavar="SLOT", help="For the tables [default: halfway].")
@click.option("--format", "kind", type=click.Choice(["png", "svg", "pdf"]), default="png", help="Of the image files.")
@json_option
def command(
    scenario: str,
    source: SourceRequest,
    options: Options,
    conditions: "Conditions",
    out: Path,
    windows: list[int],
    average_from: int | None,
    kind: str,
    as_json: bool,
) -> None:
    """Turn a run into one HTML page, with its plots also as image files.

    It takes the arguments of `fadecast simulate` and makes the same decisions. The page has the paper's Figs. 2 to 4,
    the delivered rates, the backlog, the distance from the optimum, and efficiency against delay.
    """
    if not find_spec("matplotlib"):
        raise InputError(needs_extra("a report", "report"))
    from fadecast.adapters.experiment.runner import Experiment
    from fadecast.adapters.report import tradeoff
    from fadecast.adapters.report.document import writing
    from fadecast.adapters.report.page import page
    from fadecast.adapters.report.study import study
    from fadecast.controller.network.reading import load_scenario

    network = load_scenario(scenario)
    channels = source.open(network, default_slots=ENDLESS_SLOTS)
    experiment = Experiment(network, channels, conditions, source.seed)

    def shown(label: str, slots: Iterable[Any]) -> Iterator[Any]:
        with progress(channels.slots, label) as bar:
            for gains in slots:
                yield gains
                bar.update()

    with writing(out, "report.html", kind, [scenario, source.name, options.policy, *channels.files]) as write:
        findings = study(experiment, options, windows, average_from, shown)
        document = page(printable(f"{Path(scenario).name} on {Path(source.name).name}"), findings)
        delay = tradeoff.section(experiment, findings, shown)
        paths = write(document._replace(sections=[*document.sections, *delay]))
    if as_json:
        announce({"page": str(paths[0]), "images": list(map(str, paths[1:]))})
    else:
        click.echo("\n".join(printable(str(path)) for path in paths))
