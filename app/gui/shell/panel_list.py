"""The list of all the panels."""

from focalis.app.gui.panels.design.comparison import ComparisonPanel, CoveragePanel
from focalis.app.gui.panels.design.forms import AssumptionsPanel, LayoutPanel
from focalis.app.gui.panels.design.maps import Design3DPanel, SlicesPanel
from focalis.app.gui.panels.design.point import PointPanel
from focalis.app.gui.panels.families.family import FamilyPanel
from focalis.app.gui.panels.families.relocation import RelocationPanel
from focalis.app.gui.panels.families.similarity import SimilarityPanel
from focalis.app.gui.panels.interpret.stress import StressPanel
from focalis.app.gui.panels.model.catalogue_fit import AllResidualsPanel, WadatiPanel
from focalis.app.gui.panels.model.event_fit import EventFitPanel
from focalis.app.gui.panels.model.layers import LayersPanel
from focalis.app.gui.panels.model.orientations import OrientationsPanel
from focalis.app.gui.panels.model.section import SectionPanel
from focalis.app.gui.panels.model.shots import ShotsPanel
from focalis.app.gui.panels.model.station_terms import StationTermsPanel
from focalis.app.gui.panels.model.velocities import VelocitiesPanel
from focalis.app.gui.panels.monitor.jobs import JobsPanel
from focalis.app.gui.panels.monitor.live import LivePanel
from focalis.app.gui.panels.monitor.records import RecordsPanel
from focalis.app.gui.panels.monitor.statistics import StatisticsPanel
from focalis.app.gui.panels.monitor.timeline import TimelinePanel
from focalis.app.gui.panels.review.amplitudes import AmplitudesPanel
from focalis.app.gui.panels.review.events import EventsPanel
from focalis.app.gui.panels.review.hodogram import HodogramPanel
from focalis.app.gui.panels.review.magnitudes import MagnitudesPanel
from focalis.app.gui.panels.review.mechanism import MechanismPanel
from focalis.app.gui.panels.review.residuals import ResidualsPanel
from focalis.app.gui.panels.review.solutions import SolutionsPanel
from focalis.app.gui.panels.review.source import SourcePanel
from focalis.app.gui.panels.review.tensor import TensorPanel
from focalis.app.gui.panels.review.time_frequency import TimeFrequencyPanel
from focalis.app.gui.panels.review.traces import TracesPanel
from focalis.app.gui.panels.review.view3d import View3DPanel
from focalis.app.gui.panels.waves.iterations import IterationsPanel, WaveformFitPanel
from focalis.app.gui.panels.waves.wavefield import WavefieldPanel

# The panels are redrawn in this order.
PANELS = (
    *(EventsPanel, TracesPanel, RecordsPanel, SourcePanel, MechanismPanel, AmplitudesPanel, TensorPanel),
    *(HodogramPanel, ResidualsPanel, SolutionsPanel, MagnitudesPanel),
    *(TimeFrequencyPanel, JobsPanel, TimelinePanel, View3DPanel, StatisticsPanel, SimilarityPanel, FamilyPanel),
    *(LivePanel, WavefieldPanel, WaveformFitPanel, IterationsPanel, StressPanel),
    *(SlicesPanel, LayoutPanel, AssumptionsPanel, CoveragePanel, PointPanel, ComparisonPanel, Design3DPanel),
    *(VelocitiesPanel, EventFitPanel, LayersPanel, SectionPanel, StationTermsPanel, AllResidualsPanel, WadatiPanel),
    *(ShotsPanel, OrientationsPanel, RelocationPanel),
)
