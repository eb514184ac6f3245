"""The mechanism that the panels show for the selected event."""

from PySide6.QtCore import QObject, Signal

from focalis.app.gui.state.current import CurrentEvent
from focalis.app.gui.state.display_options import DisplayOptions
from focalis.app.gui.state.workspace import Workspace
from focalis.core.catalog.event import position_of
from focalis.core.catalog.mechanism import Mechanism
from focalis.core.source.dislocations import lame_ratio_of
from focalis.core.source.settled_tensor import SettledTensor, SettlingConstraint, settle_tensor

_CONSTRAINTS: tuple[SettlingConstraint | None, ...] = (None, "double-couple", "shear-tensile")


class ShownMechanism(QObject):
    """The loaded event's stored mechanism, with any unresolved dipole settled by the constraint that the user chose."""

    changed = Signal()

    def __init__(self, workspace: Workspace, current: CurrentEvent, display: DisplayOptions) -> None:
        super().__init__(workspace)
        self._workspace, self._current, self._choice = workspace, current, display.unresolved_dipole
        self._key: tuple[object, ...] = ()
        self._settled: SettledTensor | None = None
        for signal in (current.changed, self._choice.changed):
            signal.connect(self.changed)

    @property
    def stored(self) -> Mechanism | None:
        return self._current.record.solution.mechanism if self._current.record else None

    @property
    def can_be_settled(self) -> bool:
        """Whether the stored tensor has an unresolved dipole that no constraint has given a value."""
        return bool(self.stored and self.stored.unresolved_axis and self.stored.constraint in (None, "full"))

    @property
    def settled(self) -> SettledTensor | None:
        """The tensor under the chosen constraint, or None if none is chosen or there is nothing to settle."""
        record, stored, constraint = self._current.record, self.stored, _CONSTRAINTS[self._choice.index]
        if not (record and stored and constraint and self.can_be_settled):
            return None
        if (key := (stored, constraint)) != self._key:
            rock = self._workspace.project.survey.earth.velocities_at(position_of(record.solution))
            lame_ratio = lame_ratio_of(rock.vp_m_s, rock.vs_m_s)
            self._key, self._settled = key, settle_tensor(stored, constraint, lame_ratio)
        return self._settled

    @property
    def is_unresolved(self) -> bool:
        """Whether the shown tensor still lacks its sixth element."""
        return self.can_be_settled and not self.settled

    @property
    def mechanism(self) -> Mechanism | None:
        return settled.mechanism if (settled := self.settled) else self.stored

    @property
    def remarks(self) -> list[str]:
        """What the user must know of a settled tensor."""
        if not (settled := self.settled):
            return []
        return [f"shown as a {settled.mechanism.constraint} tensor", *filter(None, [settled.remark])]
