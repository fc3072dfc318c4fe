"""The commands. Each parses its arguments and calls the library, which is imported late to keep --help quick."""

import errno
import io
import json
import os
import signal
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from harjax import api
from harjax.api import load_config, load_model, load_run
from harjax.config.shipped_files import shipped_configs
from harjax.errors import HarjaxError, SweepFailed, require
from harjax.logs import show_logs
from harjax.tracking.wandb_agent import as_overrides
from harjax.workers.launch import collect_seldom, launch_early

_BEGAN = time.monotonic()  # a budget counts the imports too
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)

_JOBS = {
    "Find a model": ("data", "sweep", "train", "phone"),
    "Understand it": ("report", "suspects", "evaluate", "ablate"),
    "Use it": ("predict", "stream", "fine-tune", "export"),
}


class _GroupedByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name, self.commands[name].get_short_help_str(120)) for name in names])


def _example(command: str) -> str:
    """Give the end of a command's help. \\b keeps a paragraph's lines as they are."""
    return f"\b\nExample:\n  {command}"


app = typer.Typer(
    cls=_GroupedByJob,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ConfigName = Annotated[str, typer.Argument(metavar="CONFIG", help="A YAML file, or a shipped config such as drnn.")]
Overrides = Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Dotted keys with YAML values.")]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or its model folder.")]
Module = Annotated[list[str] | None, typer.Option(help="For each model of your own, its class, as file.py:Class.")]
Rate = Annotated[float | None, typer.Option(min=0.001, help="Samples a second, where the input has no clock.")]
Smooth = Annotated[
    float, typer.Option(min=0, help="Average the class probabilities over about this many past seconds.")
]
Probabilities = Annotated[bool, typer.Option("--probabilities", help="Add a column p_CLASS for each class.")]
NewData = Annotated[Path, typer.Argument(metavar="FILE", help="A labelled table, or a folder of them.")]
DataKeys = Annotated[list[str] | None, typer.Argument(metavar="[data.KEY=VALUE]...", help="How to read the file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print it as JSON.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"harjax {metadata.version('harjax')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hyperparameter sweeps for human activity recognition."""


_SWEEP_HELP = f"""Run the search, or resume it.

The shipped configs are {", ".join(shipped_configs())}. Use best when you just want the best model.

\b
Overrides follow the config, as a dotted key and a YAML value:
  model.units=40                       fixes a key, and takes it out of the search
  'sweep.space.model.units=[20, 40]'   searches a key

\b
Examples:
  harjax sweep drnn sweep.trials=20
  harjax sweep best data.name=csv data.path=recordings.csv output=runs/mine
"""


_DASHED = {"ignore_unknown_options": True}  # `wandb agent` writes overrides as --key=value


@app.command(help=_SWEEP_HELP, context_settings=_DASHED)
def sweep(config: ConfigName, overrides: Overrides = None) -> None:
    launch_early()
    from harjax.runs.stored import read_run
    from harjax.sweep.experiment import prepare
    from harjax.sweep.job import run_experiment, stopwatch

    try:
        experiment = prepare(config, tuple(as_overrides(overrides or ())), None, None)
        folder = run_experiment(experiment, stopwatch(_BEGAN))
        from harjax.analysis.console import print_result

        print_result(read_run(folder))
    except KeyboardInterrupt as interrupt:
        print("Stopped. Finished trials are kept; the same command resumes.", file=sys.stderr)
        signal_number = interrupt.args[0] if interrupt.args else signal.SIGINT
        raise typer.Exit(128 + signal_number) from None  # as a shell reports a command that a signal ended


@app.command(context_settings=_DASHED, epilog=_example("harjax train drnn model.units=40"))
def train(config: ConfigName, overrides: Overrides = None) -> None:
    """Cross-validate the config as written: a sweep of one trial."""
    sweep(config, [*(overrides or []), "sweep.space={}", "sweep.trials=1", "sweep.ensemble=1"])


@app.command(epilog=_example("harjax data best data.name=csv data.path=recordings.csv --plot read.png"))
def data(
    config: ConfigName,
    overrides: Overrides = None,
    as_json: AsJson = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a few seconds of each class.")] = None,
    recording: Annotated[str | None, typer.Option(help="Draw this recording or file instead.")] = None,
    subject: Annotated[str | None, typer.Option(help="Whose recording to draw.")] = None,
    start: Annotated[float | None, typer.Option(help="Draw from this second on its clock.")] = None,
    end: Annotated[float | None, typer.Option(help="Draw up to this second.")] = None,
) -> None:
    """Show what was read."""
    from harjax.data.loading import load_data
    from harjax.data.overview import overview
    from harjax.sweep.adapting import with_units_defaults

    dataset = load_data(with_units_defaults(load_config(config, *overrides or [])).data)
    found = overview(dataset)
    is_chosen = (recording, subject, start, end) != (None, None, None, None)
    if is_chosen and not plot:
        raise HarjaxError("--recording, --subject, --start and --end choose what is drawn, so add --plot FILE.")
    if plot:
        from harjax.analysis.signal_plot import plot_classes, plot_stretch

        is_one_recording = len(set(dataset.names)) == 1 and len(dataset.subject_names) == 1
        if is_chosen or (is_one_recording and not dataset.classes):
            plot_stretch(dataset, plot, recording, subject, start, end)
        else:
            plot_classes(dataset, plot)
    if as_json:
        print(json.dumps(found, indent=1, ensure_ascii=False))
    else:
        from harjax.analysis.console import print_overview

        print_overview(found)


@app.command(epilog=_example("harjax report runs/drnn runs/best --output comparison.html"))
def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...")],
    output: Annotated[
        Path | None, typer.Option(help="Default: RUN/report.html, or comparison.html for several.")
    ] = None,
    table: Annotated[Literal["markdown", "csv", "latex"] | None, typer.Option(help="Print a table instead.")] = None,
) -> None:
    """Write one HTML page about a run, or comparing several."""
    first, *others = map(load_run, runs)
    print(first.table(*others, format=table).rstrip("\n") if table else first.report(*others, output=output))


def _write_drafts(files: dict[str, bytes], output: Path | None) -> None:
    """Print a draft, or write drafts. None is ever replaced, since someone may have corrected it."""
    from harjax.runs.files import write_atomically

    if output is None:
        if len(files) > 1:
            raise HarjaxError(f"ELAN needs a file for each of the {len(files)} recordings. Add --output FOLDER.")
        sys.stdout.buffer.write(*files.values())
        return
    is_file = len(files) == 1 and output.suffix and not output.is_dir()
    contents = {output if is_file else output / name: content for name, content in files.items()}
    for path in contents:
        if os.path.lexists(path):
            raise HarjaxError(f"{path} exists, and may hold corrections. Give another --output.")
    for path, content in contents.items():
        write_atomically(path, content)
        print(path)


@app.command(epilog=_example("harjax predict runs/mine new.csv --segments"))
def predict(
    run: RunPath,
    file: Annotated[Path, typer.Argument(help="A table, a folder of tables, or a phone export.")],
    keys: DataKeys = None,
    segments: Annotated[
        bool, typer.Option("--segments", help="Merge equal labels: start,end,label,confidence.")
    ] = False,
    totals: Annotated[
        bool, typer.Option("--totals", help="Give each label's seconds and bouts, or its count, by recording and day.")
    ] = False,
    repetitions: Annotated[
        bool, typer.Option("--repetitions", help="With --segments, count how often each one's motion repeats.")
    ] = False,
    probabilities: Probabilities = False,
    format: Annotated[
        Literal["csv", "elan", "label-studio"], typer.Option(help="Write the segments as an annotation tool's file.")
    ] = "csv",
    output: Annotated[Path | None, typer.Option(help="For those tools, a new file, or a folder for several.")] = None,
    smooth: Smooth = 0.0,
    rate: Rate = None,
    module: Module = None,
) -> None:
    """Label a recording. Prints CSV: time,label,confidence."""
    from harjax.deploy.csv_output import write_csv

    model = load_model(run, module=module)
    if format != "csv":
        if totals or probabilities or repetitions:
            raise HarjaxError(f"--format {format} writes segments, and no totals, probabilities or repetitions.")
        return _write_drafts(model.draft(file, *keys or [], format=format, rate=rate, smooth=smooth), output)
    if output:
        raise HarjaxError("--output is for --format elan and label-studio. To keep the CSV, add > FILE.")
    asked = {"segments": segments, "totals": totals, "probabilities": probabilities, "repetitions": repetitions}
    table = model.predict(file, *keys or [], rate=rate, smooth=smooth, **asked)
    write_csv(table, sys.stdout)


@app.command(epilog=_example("harjax stream runs/mine --connect 127.0.0.1:5555"))
def stream(
    run: RunPath,
    keys: DataKeys = None,
    connect: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Read from TCP, not standard input.")] = None,
    reconnect: Annotated[float, typer.Option(min=0, help="Seconds to keep trying a lost connection.")] = 30.0,
    probabilities: Probabilities = False,
    smooth: Smooth = 0.0,
    rate: Rate = None,
    module: Module = None,
) -> None:
    """Label live samples, one a line."""
    from harjax.deploy.live import follow

    model = load_model(run, module=module)
    follow(model, connect, reconnect, rate, smooth, sys.stdout, probabilities, tuple(keys or ()))


@app.command(epilog=_example("harjax evaluate runs/mine new.csv"))
def evaluate(
    run: RunPath,
    file: NewData,
    keys: DataKeys = None,
    as_json: AsJson = False,
    output: Annotated[Path, typer.Option(help="The report.")] = Path("evaluation.html"),
    rate: Rate = None,
    module: Module = None,
) -> None:
    """Score a stored model on new labelled data."""
    found = api.evaluate(run, file, *keys or [], rate=rate, module=module)
    page = found.report(output)
    if as_json:
        print(json.dumps(found.scores, indent=1, ensure_ascii=False))
    else:
        found.show(page)


@app.command(epilog=_example("harjax fine-tune runs/mine first.csv --output runs/adapted"))
def fine_tune(
    run: RunPath,
    file: NewData,
    output: Annotated[Path, typer.Option(metavar="NEW", help="A new folder for the adapted model.")],
    keys: DataKeys = None,
    rate: Rate = None,
    module: Module = None,
) -> None:
    """Adapt a model to a person or a device, from a few labelled takes."""
    from harjax.training.programs import configure_process

    configure_process()
    api.fine_tune(run, file, *keys or [], output=output, rate=rate, module=module)
    print(output)


@app.command(epilog=_example("harjax ablate runs/mine --budget 120"))
def ablate(
    run: Annotated[Path, typer.Argument(metavar="RUN")],
    budget: Annotated[float, typer.Option(min=5, help="The seconds that it may take.")] = 120,
    as_json: AsJson = False,
) -> None:
    """Find which sensors, what rate and how many people are needed, and what wearing it otherwise costs."""
    from harjax.analysis.console import print_ablation
    from harjax.training.programs import configure_process

    configure_process()
    found = api.ablate(run, budget=budget - (time.monotonic() - _BEGAN))
    if as_json:
        print(json.dumps(found, indent=1, ensure_ascii=False))
    else:
        print_ablation(found)


@app.command(epilog=_example("harjax suspects runs/mine > corrections.csv"))
def suspects(run: Annotated[Path, typer.Argument(metavar="RUN")]) -> None:
    """List the labels that look wrong, the worst first. Prints CSV."""
    from harjax.deploy.csv_output import write_csv

    write_csv(load_run(run).suspects, sys.stdout)


@app.command(epilog=_example("harjax export runs/mine --format c --output firmware"))
def export(
    run: RunPath,
    format: Annotated[Literal["onnx", "litert", "coreml", "c", "web"], typer.Option()],
    axes: Annotated[
        str | None, typer.Argument(metavar="[data.axes=MAPPING]", help="For c and web, how the device lies: [-x,-y,z].")
    ] = None,
    output: Annotated[Path | None, typer.Option(help="Default: RUN/export/.")] = None,
    int8: Annotated[bool, typer.Option("--int8", help="Store the weights in 8 bits.")] = False,
    name: Annotated[str, typer.Option(help="What C's names begin with, or the web package's name.")] = "model",
    arduino: Annotated[bool, typer.Option("--arduino", help="Lay the C out as an Arduino library.")] = False,
    module: Module = None,
) -> None:
    """Write a model for a device, with a JSON beside it."""
    if axes and not axes.startswith("data.axes="):
        raise HarjaxError(f"The only key that export takes is data.axes; got '{axes}'.")
    mapping = load_config({}, axes).data.axes if axes else None
    model = load_model(run, module=module)
    print(model.export(format, output, int8=int8, name=name, arduino=arduino, axes=mapping))


@app.command(epilog=_example("harjax phone --save recordings"))
def phone(
    run: Annotated[Path | None, typer.Argument(metavar="[RUN]", help="The run whose model names the activity.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Record labelled takes into this folder.")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "0.0.0.0",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8642,
    http: Annotated[bool, typer.Option("--http", help="No HTTPS: for localhost, a tunnel or Sensor Logger.")] = False,
    new_address: Annotated[bool, typer.Option("--new-address", help="Revoke the address, and make another.")] = False,
    budget: Annotated[float, typer.Option(min=10, help="The seconds that the page's Train button may take.")] = 60,
    module: Module = None,
) -> None:
    """Serve a page on which a phone records activities, trains a model, and sees them named."""
    if not run and not save:
        raise HarjaxError("Give --save FOLDER to record, a RUN to recognise, or both.")
    for library in ("starlette", "uvicorn", "segno", "cryptography"):
        require(library, "phone")
    from harjax.phone.server import serve

    folder = save and save.expanduser()
    serve(run, folder, host, port, secure=not http, new_address=new_address, budget=budget, modules=module or [])


def _terminate(number: int, _: object) -> None:
    raise KeyboardInterrupt(number)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and turn a user's mistake into one line and an exit status."""
    show_logs()
    collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # labels may be in any script, whatever the locale
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(arguments, prog_name="harjax")
    except HarjaxError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SweepFailed) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        users_mistake = error.filename and error.errno not in _DISK_FAULTS
        sys.exit(2 if users_mistake else 1)
