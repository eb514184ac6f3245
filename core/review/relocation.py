"""Judging a relative relocation, and taking it back."""

from focalis.core.catalog.multiplet_store import MultipletStore
from focalis.core.catalog.review_store import ReviewStore
from focalis.core.errors import InputError
from focalis.core.location.relative.diagnostics import RelocationDiagnostics, stored_diagnostics
from focalis.core.project.project import ProjectLike, open_project
from focalis.core.review.edits import take_back_relocation


def read_relocation(project: ProjectLike) -> RelocationDiagnostics:
    """Return the lags, correlations, residuals and shifts of the latest relocation, even if that has been undone.

    Args:
        project: The project, or its folder.
    """
    path = open_project(project).catalog_path
    with MultipletStore(path) as store:
        if (found := stored_diagnostics(store)) is None:
            raise InputError("no relocation has left its diagnostics here", file=path, cure="Run `focalis relocate`")
    return found


def undo_relocation(project: ProjectLike) -> tuple[str, ...]:
    """Return each relocated event to the solution that it had before any relocation, unless it is pinned.

    Nothing is deleted: the relocated solutions stay in the events' histories.

    Args:
        project: The project, or its folder.

    Returns:
        The names of the events that went back.
    """
    path = open_project(project).catalog_path
    with MultipletStore(path) as multiplets:
        relocated = list(multiplets.positions_before_relocation())
    with ReviewStore(path) as store, store.transaction():
        change = store.apply(take_back_relocation(store, relocated))
        return tuple(map(store.name_of, change.events))
