"""Assembling the sections of a report, and writing it as PDF or HTML."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

from focalis.core.errors import InputError
from focalis.core.files import PathName, atomic_write
from focalis.core.progress import Progress
from focalis.core.project.project import Project, ProjectLike, open_project, refuse_to_replace_input
from focalis.core.report.blocks import Block, Report, Section
from focalis.core.report.calibration import calibration_section
from focalis.core.report.design import planned_layouts_section, resolution_section
from focalis.core.report.formatting import shortened
from focalis.core.report.html import write_html
from focalis.core.report.listings import largest_events_section, stages_section
from focalis.core.report.magnitudes import magnitudes_section
from focalis.core.report.maps import maps_section
from focalis.core.report.mechanisms import mechanisms_section
from focalis.core.report.methods import methods_section
from focalis.core.report.pdf import write_pdf
from focalis.core.report.quality import quality_section
from focalis.core.report.report_data import ReportData, read_report_data
from focalis.core.report.review import review_section
from focalis.core.report.source_types import source_types_section
from focalis.core.report.stress import stress_section
from focalis.core.report.style import report_style
from focalis.core.report.summary import summary_section
from focalis.core.report.timeline import timeline_section
from focalis.core.threads import one_blas_thread

_WRITERS = {".pdf": write_pdf, ".html": write_html, ".htm": write_html}


@one_blas_thread
def write_report(
    project: ProjectLike,
    file: PathName,
    *,
    title: str | None = None,
    magnitude_type: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a report on a project's catalogue, as a PDF or as one self-contained HTML file.

    An existing file is replaced only once the new report is complete.

    Args:
        project: The project, or the path of its folder.
        file: The file to write. Its extension, `.pdf` or `.html`, chooses the format.
        title: The report's title. The default is the name of the project's folder.
        magnitude_type: The type of magnitude to use, such as "ML". By default, the one that most events prefer.
        progress: Receives progress and notes, and can cancel the writing.

    Raises:
        InputError: If the extension is not known, or the file is an input of the project or cannot be written.
    """
    project = open_project(project)
    file = Path(file)
    progress = progress or Progress()
    refuse_to_replace_input(project, file)
    if (write := _WRITERS.get(file.suffix.lower())) is None:
        cause = f"{file.suffix or 'no extension'} is not a format for a report"
        raise InputError(cause, file=file, cure="Use .pdf or .html")
    report = compose(project, title, progress, magnitude_type)
    with report_style(), atomic_write(file) as scratch:
        write(report, scratch, progress)


def compose(project: Project, title: str | None, progress: Progress, magnitude_type: str | None = None) -> Report:
    """Read the catalogue and return the content of its report. A section with no blocks is left out."""
    section_builders: dict[str, Callable[[ReportData], list[Block]]] = {
        "Summary": summary_section,
        "Map and sections": maps_section,
        "Events in time": timeline_section,
        "Magnitudes": magnitudes_section,
        "Mechanisms": mechanisms_section,
        "Source types": source_types_section,
        "Stress": partial(stress_section, progress=progress),
        "Uncertainties and fit": quality_section,
        "Calibration from events": calibration_section,
        "Review": review_section,
        "Stages": stages_section,
        "Largest events": largest_events_section,
        "Array resolution": partial(resolution_section, progress=progress),
        "Planned layouts": partial(planned_layouts_section, progress=progress),
        "Methods and settings": methods_section,
    }
    progress.step("Reading the catalogue")
    data = read_report_data(project, magnitude_type)
    return Report(
        shortened(title or "") or project.folder.resolve().name,
        f"Microseismic monitoring report · {datetime.now(UTC):%Y-%m-%d} · Focalis {version('focalis')}",
        [Section(name, blocks) for name, build in section_builders.items() if (blocks := build(data))],
    )
