"""Exporting the catalogue in the formats of other programs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path

from focalis.core.catalog.queries import read_events
from focalis.core.errors import InputError
from focalis.core.files import PathName, atomic_write
from focalis.core.io.catalogs import csv_tables
from focalis.core.io.catalogs.amplitude_table import write_amplitudes
from focalis.core.io.catalogs.formats import FORMATS, NEEDS, TABLES
from focalis.core.messages import warning_with_names
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, refuse_to_replace_input, setting_error
from focalis.core.survey.geography import GEOGRAPHY_CURE, Geography


def export_catalog(
    project: ProjectLike,
    file: PathName,
    *,
    picks: PathName | None = None,
    amplitudes: PathName | None = None,
    progress: Progress | None = None,
) -> int:
    """Write the preferred solution of every event that is not rejected.

    Args:
        project: The project, or its folder.
        file: The file to write. Its extension gives the format: .csv, .xlsx, .xml (QuakeML), .meca (GMT), .obs
            (NonLinLoc), .pha (hypoDD), .geojson or .vtk.
        picks: A .csv or .xlsx file for a table of the events' picks.
        amplitudes: A .csv or .xlsx file for a table of their polarities, S/P ratios, pulse areas and Wood-Anderson
            amplitudes, as `import_catalog` reads it.
        progress: Receives a note that names the events which the format cannot hold.

    Returns:
        The number of events that were written.
    """
    project = open_project(project)
    progress = progress or Progress()
    given = {"events": file, "picks": picks, "amplitudes": amplitudes}
    outputs = {what: Path(name) for what, name in given.items() if name is not None}
    for output in outputs.values():
        refuse_to_replace_input(project, output)
    chosen = FORMATS[extension_of(outputs["events"], list(FORMATS), "events")]
    for what, output in list(outputs.items())[1:]:
        extension_of(output, TABLES, what)
    for one, other in combinations(outputs, 2):
        if outputs[one].resolve() == outputs[other].resolve():
            cause = f"the {one} and the {other} would go to one file"
            raise InputError(cause, file=outputs[one], cure="Give each its own")
    if chosen.is_geographic:
        geography_for(project, chosen.name)
    events = read_events(project)
    for need in chosen.needs:
        lacking = {event.name for event in events if not NEEDS[need](event)}
        events = [event for event in events if event.name not in lacking]
        for note in warning_with_names(f"Events with no {need} are left out", lacking):
            progress.on_note(note)
    with written_together(list(outputs.values())) as paths:
        drafts = dict(zip(outputs, paths, strict=True))
        chosen.write(drafts["events"], events, project.survey)
        if draft := drafts.get("picks"):
            csv_tables.write_picks(draft, {e.name: e.picks for e in events}, {e.name: e.solution for e in events})
        if draft := drafts.get("amplitudes"):
            write_amplitudes(draft, events)
    return len(events)


def extension_of(path: Path, known: Sequence[str], what: str) -> str:
    """Return the file's extension in lower case, which must be a known one. `what` names the content in the error."""
    if (extension := path.suffix.lower()) not in known:
        cure = f"Use {', '.join(known[:-1])} or {known[-1]}"
        raise InputError(f"{extension or 'no extension'} is not a format to export {what} to", file=path, cure=cure)
    return extension


def geography_for(project: Project, what: str) -> Geography:
    """Return the project's geographic reference, or refuse because `what`, a format's name, needs one."""
    if project.survey.geography is None:
        cause = f"{what} needs latitudes and longitudes, and the project has no geographic origin"
        raise setting_error(project, "[survey] origin", cause, GEOGRAPHY_CURE)
    return project.survey.geography


@contextmanager
def written_together(outputs: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield scratch files with the outputs' extensions. They replace the outputs only once all are written."""
    with ExitStack() as stack:
        scratches = {}
        for output in outputs:
            if output.is_dir():
                raise InputError("this is a folder", file=output, cure="Name a file")
            scratch = stack.enter_context(atomic_write(output))
            draft = scratch.with_name(scratch.name + output.suffix)
            draft.touch()
            stack.callback(draft.unlink, missing_ok=True)
            scratches[draft] = scratch
        yield list(scratches)
        for draft, scratch in scratches.items():
            draft.replace(scratch)
