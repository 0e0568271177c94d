"""Turn a command's flags into validated options, run its workflow, and print the summary."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import typer

from ..errors import InputError
from ..options import Options
from ..runtime.preload import prepare_workers
from .config import given_values
from .display import display
from .summary import summarise

if TYPE_CHECKING:
    from ..pipeline.protocol import Job, Workflow


@dataclass(frozen=True)
class Run:
    """A command's validated flags. Call it to run a workflow.

    Create it before importing the workflow, so that worker processes start during that import.
    """

    options: Options
    out: str
    overwrite: bool = False
    json: bool = False
    quiet: bool = False

    @classmethod
    def of(cls, context: typer.Context, given: dict[str, Any]) -> Self:
        """Validate `given`, which holds the flags of `flags.JOB` and of the `Options` groups."""
        own = {name: given.pop(name) for name in ("out", "overwrite", "json", "quiet")}
        dry_run = given.pop("dry_run")
        del given["config"]
        options = checked_options(context, given, own["quiet"])
        if dry_run:
            _print_job_script(options.compute.cluster)
            raise typer.Exit
        return cls(options, **own)

    def __call__(
        self, open_workflow: Callable[["Job"], "Workflow"], edges: list[str] | None
    ) -> None:
        from ..pipeline.job import run
        from ..pipeline.protocol import Job
        from ..storage.fs import normalized

        with display(self.quiet) as progress:
            job = Job(edges, normalized(self.out), self.options, self.overwrite, progress)
            finished = run(open_workflow, job)
        summarise(finished.manifest, self.out, finished.was_current, self.json, self.quiet)


def checked_options(context: typer.Context, given: dict[str, Any], quiet: bool) -> Options:
    """Check the flags. If they ask for worker processes, start the fork server for those."""
    given = {"dashboard": sys.stderr.isatty() and not quiet} | given_values(context, given)
    with suppress(KeyError, ValueError):
        given = given | {"dimensions": int(given["dimensions"])}
    options = Options.of(**given)
    if options.following.max_change is not None and options.following.follow is None:
        raise InputError("--max-change limits the change since a previous result. Add --follow.")
    if options.compute.workers:
        prepare_workers(f"{__package__}.fork_server")
    return options


def _print_job_script(profile: str | None) -> None:
    if profile is None:
        raise InputError(
            "--dry-run prints the job script of a cluster profile. Add --cluster FILE."
        )
    from ..runtime.profile import Profile

    print(Profile.load(profile).job_script())
