"""The parts of the core that are slow to import.

Jobs reach them through `runner.backend()`. The GUI thread never imports this module, so the window stays responsive.
"""

import obspy  # noqa: F401
from threadpoolctl import threadpool_limits

from focalis import core
from focalis.core.magnitudes.event_spectra import spectra_in
from focalis.core.multiplets.families import build_family, store_families
from focalis.core.pipeline.calibration_tables import write_calibration
from focalis.core.pipeline.demo import make_demo
from focalis.core.pipeline.families import event_waveforms_of
from focalis.core.project.setup.channel_editing import channel_rows
from focalis.core.project.setup.create import change_channels, change_settings, draft_project, write_draft
from focalis.core.project.setup.file_roles import sort_files
from focalis.core.review.design_session import DesignSession
from focalis.core.review.new_event import event_between
from focalis.core.review.session import ReviewSession
from focalis.core.review.trial_fit import event_rays
from focalis.core.review.volumes import location_volume, scan_volume


class Backend:
    """A namespace of the core's functions and classes that background jobs call."""

    core = core
    ReviewSession = ReviewSession
    DesignSession = DesignSession
    change_channels = staticmethod(change_channels)
    channel_rows = staticmethod(channel_rows)
    change_settings = staticmethod(change_settings)
    draft_project = staticmethod(draft_project)
    build_family = staticmethod(build_family)
    store_families = staticmethod(store_families)
    event_waveforms_of = staticmethod(event_waveforms_of)
    event_between = staticmethod(event_between)
    event_rays = staticmethod(event_rays)
    location_volume = staticmethod(location_volume)
    make_demo = staticmethod(make_demo)
    scan_volume = staticmethod(scan_volume)
    spectra_in = staticmethod(spectra_in)
    sort_files = staticmethod(sort_files)
    write_calibration = staticmethod(write_calibration)
    write_draft = staticmethod(write_draft)


# The package loads its names lazily. Load them all now, while the import lock is held.
for _name in dir(core):
    getattr(core, _name)

# Set once for the process: if each step set and restored the limit, concurrent steps would undo each other's.
threadpool_limits(1, user_api="blas")
