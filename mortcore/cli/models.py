"""`mortcore models`: the names and settings that --models takes."""

import dataclasses
from typing import Any

import click

from mortcore.cli.messages import wrapped
from mortcore.estimation.registry import named_models
from mortcore.estimation.settings import settings_of

_EPILOG = """\b
Examples:
  --models lc,tvc:order=4,kink:kinks=2
  --models lc:window=20:jump_off=observed
  --models kink:kinks=1901+1926,m7:cohort_model=arima-2-0-0
"""


@click.command(epilog=_EPILOG)
def models() -> None:
    """List the models, with their settings and defaults.

    Write settings after a model's name, each after a colon. Join the items of a list with +.
    An index model is rw, arima-P-D-Q or arima-P-D-Q-nodrift. none leaves a choice to the model.
    """
    from mortcore.estimation.forecaster import Forecaster

    rows = [
        (name, entry.description, {**_defaults(entry.model_type), **entry.presets})
        for name, entry in named_models().items()
    ]
    rows.append(("any model", "the years it is fitted to, and its forecast", _defaults(Forecaster)))
    indent = " " * (max(len(name) for name, _, _ in rows) + 2)
    for name, description, settings in rows:
        click.echo(click.style(name.ljust(len(indent)), bold=True) + description)
        listed = " ".join(f"{key}={str(value).lower()}" for key, value in settings.items())
        click.echo(wrapped(indent + listed, indent))


def _defaults(owner: type[Any]) -> dict[str, Any]:
    fields = settings_of(owner)
    return {field.name: field.default for field in fields if field.default != dataclasses.MISSING}
