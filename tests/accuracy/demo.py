"""The whole demo, which is the first result that a new user sees."""

import numpy as np

from accuracy.figures import Figure, at_least, at_most, measures
from focalis import core


@measures(slow=True)
def demo(folder):
    """`demo`, compared with its true events"""
    result = core.run_demo(folder)
    yield Figure(f"events found, of {result.planted}", result.found, guard=at_least(128))
    yield Figure("false events", result.false, guard=at_most(3))
    yield Figure("median position error (m)", result.location_error_m, guard=at_most(10))
    yield Figure("median tensor error (°)", result.tensor_error_deg, guard=at_most(20))
    yield Figure("median Mw error", result.mw_error, guard=at_most(0.1))
    tensors = [event.solution.tensor for event in core.read_events(folder) if event.type == "event"]
    angles_deg = np.array([tensor.slip_angle_deg for tensor in tensors if tensor])
    yield Figure("events with a tensile angle over 25°", (angles_deg > 25).sum(), guard=at_least(16))
    yield Figure("events with a tensile angle within 10° of zero", (abs(angles_deg) < 10).sum(), guard=at_least(41))
