"""Run a paper's studies, or resume them, and write its page of claims, tables and plots."""

import argparse
import sys
from pathlib import Path

from harjax import HarjaxError
from harjax.logs import show_logs
from reproduce.manifest import Paper, papers, read_paper
from reproduce.outcome import Outcome
from reproduce.page import write_page
from reproduce.running import Job, job_of, run_study


def _arguments(given: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m reproduce", description=__doc__)
    parser.add_argument("paper", choices=papers())
    parser.add_argument("data", type=Path, help="a folder of datasets, whose names begin like wisdm or hasc")
    parser.add_argument("overrides", nargs="*", help="config keys for every study, such as train.seeds=3")
    parser.add_argument("--only", help="the studies to run, with commas; the others keep the scores they have")
    parser.add_argument("--runs", type=Path, default=Path("runs/papers"), help="where the run folders go")
    parser.add_argument("--pages", type=Path, help="where the page goes, if not beside the run folders")
    return parser.parse_intermixed_args(given)


def _stored(paper: Paper, pages: Path) -> dict[str, Outcome]:
    files = {study: pages / f"{study}.json" for study in paper.studies}
    return {study: Outcome.model_validate_json(file.read_bytes()) for study, file in files.items() if file.exists()}


def reproduce(options: argparse.Namespace) -> Path:
    name = options.paper
    paper = read_paper(options.paper)
    wanted = list(paper.studies) if options.only is None else [each for each in options.only.split(",") if each]
    if unknown := [study for study in wanted if study not in paper.studies]:
        raise HarjaxError(f"{name} has no study {unknown[0]!r}. It has {', '.join(paper.studies)}.")
    if not options.data.is_dir():
        raise HarjaxError(f"{options.data} is not a folder. Give the folder that holds the datasets.")
    jobs = {study: job_of(name, paper, study, options.data, options.overrides) for study in wanted}
    missing = [f"{study} needs {job}" for study, job in jobs.items() if isinstance(job, str)]
    lacking = f"No name in {options.data} begins with that of the data: {'; '.join(missing)}."
    if missing and len(missing) == len(jobs):
        raise HarjaxError(lacking)
    if missing:
        print(lacking, file=sys.stderr)
    pages = (options.pages or options.runs) / name
    pages.mkdir(parents=True, exist_ok=True)
    for study, job in jobs.items():
        if isinstance(job, Job):
            chosen = paper.studies[study].chosen
            folder = options.runs / name / study
            for outcome in run_study(job, chosen, folder, _stored(paper, pages).values()):
                (pages / f"{study}.json").write_text(outcome.model_dump_json() + "\n", encoding="utf-8")
    return write_page(name, paper, _stored(paper, pages), pages)


def main(given: list[str] | None = None) -> None:
    show_logs()
    try:
        print(reproduce(_arguments(given)))
    except (HarjaxError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command resumes.")


if __name__ == "__main__":
    main()
