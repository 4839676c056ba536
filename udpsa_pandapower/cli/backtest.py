"""``udpsa backtest``: forecasts and certificates against what was later measured."""

from typing import Any

import click

from udpsa_pandapower.cli.options import GroupedCommand, json_option, report_option, study_from, study_options
from udpsa_pandapower.cli.output import NOT_CERTIFIED, echo_assumptions, echo_json
from udpsa_pandapower.errors import InputError


@click.command(cls=GroupedCommand, short_help="Hold forecasts and certificates against later measurements.")
@study_options
@click.option("--train", type=float, metavar="SHARE", help="The share of rows to train on. Default 0.6.")
@click.option("-o", "--output", metavar="FILE.csv", help="Write a row for each tested time.")
@report_option
@json_option
@click.option("--strict", is_flag=True, help="Exit with 3 when the forecast is refuted, or alpha is passed.")
def command(
    train: float | None, output: str | None, report: str | None, as_json: bool, strict: bool, **params: Any
) -> None:
    """Train on the start of a history, certify each later time, and compare with what was measured.

    Its first line says whether the later rows refute the forecast. It then reports how often the predictive
    quantiles were exceeded, and how often the margin at the measured power was negative. --at and --until
    name the first and the last time to test.

    \b
      udpsa backtest net.json --sgen 0 --history farm.csv --train 0.6
      udpsa backtest net.json --sgen 0 --history farm.csv --update 1D --report backtest.html
    """
    import tomli_w

    from udpsa_pandapower._files import write_text
    from udpsa_pandapower.studies.backtest import backtest
    from udpsa_pandapower.studies.study_forecast import kind_of

    study = study_from(params, backtest={"train": train})
    keys, train = study.table("forecast"), study.table("backtest").get("train")
    if kind_of(keys) != "history":
        raise InputError("a backtest needs measured power: name its file with --history")
    if train is not None and "at" in keys:
        raise InputError("give either --train or --at, the first time to test")
    if output is not None and not output.lower().endswith(".csv"):
        raise InputError(f"{output}: a backtest's rows are written as .csv")
    study.check_outputs(output, report)
    source = study.history_source()
    result = backtest(
        study.model(),
        source.record,
        source.saved or source.untrained(),
        study.criteria,
        study.risk,
        train=keys.get("at", train),
        until=keys.get("until"),
        cap_pu=keys.get("cap_pu", 1.0),
        update=None if source.update is None else source.every,
        **study.settings,
    )
    if output is not None:
        write_text(output, result.hours.to_csv(lineterminator="\n"))
    if report is not None:
        result.inputs["study"] = tomli_w.dumps(study.tables)
        result.to_html(report)
    if as_json:
        echo_json(result.to_dict())
    else:
        click.echo(f"{result}\n")
        echo_assumptions([note for note in result.assumptions if note not in result.findings])
    if strict and not (result.calibrated and result.within_alpha):
        raise SystemExit(NOT_CERTIFIED)
