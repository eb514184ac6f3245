import pickle
from dataclasses import asdict, replace
from datetime import UTC, datetime

import pytest

from focalis import core
from focalis.core.catalog.mechanism_updates import with_fitted_mechanism
from focalis.core.catalog.solution_updates import with_inherited_source, with_magnitude
from focalis.core.source.moment_tensor import Plane

TIME = datetime(2024, 3, 9, 6, tzinfo=UTC)
TENSOR = core.MomentTensor.from_fault(30, 60, 90, -1.0)
STATIONS = (core.StationMagnitude(receiver="A", value=-1.3), core.StationMagnitude(receiver="B", value=-1.1))
SPECTRAL = core.Magnitude(type="Mw", value=-1.2, method="spectral", sigma=0.1, stations=STATIONS)
ML = core.Magnitude(type="ML", value=0.4, stations=STATIONS)
ARRIVALS = tuple(core.Arrival(receiver=name, phase="P", residual_s=0.001, takeoff_deg=100.0) for name in "AB")
FIRST_MOTIONS = core.Mechanism(method="polarities", plane=Plane(30, 60, 90), quality="B", error_deg=24.0)


def solution(**fields):
    return core.Solution(origin_time=TIME, **fields)


def sizes(one):
    return [(magnitude.type, magnitude.method, magnitude.value) for magnitude in one.magnitudes]


def test_a_pick_is_an_analysts_by_its_author_unless_stated():
    automatic = core.Pick(receiver="A", phase="P", time=TIME)
    foreign = core.Pick(receiver="A", phase="P", time=TIME, author="scautopick", manual=False)
    assert (automatic.manual, foreign.manual, replace(foreign, polarity=1).manual) == (False, False, False)
    assert core.Pick(receiver="A", phase="P", time=TIME, author="someone").manual is True
    assert replace(automatic, author="someone").manual is True


def test_flat_fields_give_the_details():
    one = solution(tensor=TENSOR, tensor_method="bomp", rank=6, mw=TENSOR.mw, spectral_mw=-1.2, relative_magnitude=3.0)
    assert sizes(one) == [("Mw", "tensor", TENSOR.mw), ("Mw", "spectral", -1.2), ("Mrel", None, 3.0)]
    assert (one.magnitude, one.magnitude_type) == (TENSOR.mw, "Mw")
    assert one.mechanism == core.Mechanism(method="bomp", tensor=TENSOR, rank=6)
    assert sizes(solution(mw=-1.2, spectral_mw=-1.2)) == [("Mw", "spectral", -1.2)]
    assert solution(relative_magnitude=float("nan")).magnitudes == ()
    assert solution(residuals_s={("A", "S"): 0.5}).arrivals == (core.Arrival(receiver="A", phase="S", residual_s=0.5),)


def test_details_give_the_flat_fields():
    mechanism = core.Mechanism(method="amplitudes", tensor=TENSOR, rank=5)
    details = {"arrivals": ARRIVALS, "magnitudes": (ML, SPECTRAL), "mechanism": mechanism}
    stale = solution(residuals_s={("C", "P"): 1.0}, spectral_mw=3.0, tensor=core.MomentTensor(1, 0, 0, 1, 0, 1))
    for one in (solution(**details), replace(stale, **details)):
        assert one.residuals_s == {("A", "P"): 0.001, ("B", "P"): 0.001}
        assert (one.spectral_mw, one.ml, one.magnitude_type, one.relative_magnitude) == (-1.2, 0.4, "ML", None)
        assert (one.tensor, one.tensor_method, one.rank) == (TENSOR, "amplitudes", 5)
        assert replace(one, snr=None) == one == pickle.loads(pickle.dumps(one)) == core.Solution(**vars(one))
    assert "_replaced" not in asdict(stale)


def test_a_replaced_flat_field_drops_the_stale_detail():
    mechanism = core.Mechanism(method="amplitudes", tensor=TENSOR, quality="A")
    one = solution(arrivals=ARRIVALS, magnitudes=(ML, SPECTRAL), relative_magnitude=0.4, mw=-1.2, mechanism=mechanism)
    moved = replace(one, residuals_s={("A", "P"): 0.002})
    assert moved.arrivals == (core.Arrival(receiver="A", phase="P", residual_s=0.002),)
    assert replace(one, residuals_s={}).arrivals == ()
    assert sizes(replace(one, mw=2.0)) == [("Mw", None, 2.0), ("ML", None, 0.4), ("Mw", "spectral", -1.2)]
    assert sizes(replace(one, relative_magnitude=0.7)) == [("Mw", "spectral", -1.2), ("Mrel", None, 0.7)]
    assert replace(one, spectral_mw=-1.0, mw=-1.0).magnitudes[0] == replace(SPECTRAL, value=-1, sigma=None, stations=())
    assert replace(one, spectral_mw=None, mw=None, relative_magnitude=None).magnitudes == ()
    assert replace(one, tensor=None).mechanism is None
    assert replace(one, tensor=core.MomentTensor(1, 0, 0, 1, 0, 1)).mechanism.quality is None
    assert replace(one, rank=5).mechanism == replace(mechanism, rank=5)
    assert replace(replace(one, flags=(core.QcFlag.POOR_FIT,)), flags=()).remarks == ()


def test_a_mechanism_from_first_motions_has_planes_and_no_tensor():
    one = with_fitted_mechanism(solution(tensor=TENSOR, tensor_method="bomp", rank=6), FIRST_MOTIONS, is_forced=True)
    assert (one.tensor, one.tensor_method, one.rank) == (None, None, None)
    assert one.mechanism.planes[0] == pytest.approx((30, 60, 90))


def test_an_added_magnitude_replaces_only_its_own_kind():
    one = with_magnitude(with_magnitude(solution(relative_magnitude=3.0), SPECTRAL), ML)
    assert (one.mw, [kind for kind, *_ in sizes(one)]) == (-1.2, ["Mw", "ML", "Mrel"])
    again = with_magnitude(one, replace(SPECTRAL, value=-1.1))
    assert (again.mw, again.spectral_mw, len(again.magnitudes)) == (-1.1, -1.1, 3)
    assert with_magnitude(one, ML, prefer=True).magnitude_type == "ML"


def test_a_new_location_inherits_what_it_does_not_bring():
    earlier = with_magnitude(solution(depth_m=1.0, tensor=TENSOR, mw=TENSOR.mw, spectral_mw=-1.5), ML)
    located = solution(depth_m=2.0, mw=-1.2, magnitudes=(SPECTRAL,))
    merged = with_inherited_source(located, earlier)
    assert (merged.depth_m, merged.tensor, merged.mw, merged.spectral_mw) == (2.0, TENSOR, TENSOR.mw, -1.2)
    assert [(one.type, one.inherited) for one in merged.magnitudes] == [("Mw", True), ("Mw", False), ("ML", True)]
    assert merged.flags == (core.QcFlag.INHERITED_MECHANISM, core.QcFlag.INHERITED_MAGNITUDE)
    assert merged.remarks == tuple(flag.wording for flag in merged.flags)
    assert with_inherited_source(located, merged) == merged
    assert with_fitted_mechanism(merged, FIRST_MOTIONS, is_forced=True).flags[0] == core.QcFlag.INHERITED_MAGNITUDE


def test_reprs_fit_on_a_line_or_two():
    one = solution(east_m=1.0, north_m=2.0, depth_m=2000.0, arrivals=ARRIVALS, magnitudes=(ML,), tensor=TENSOR)
    pick = core.Pick(receiver="A", phase="P", time=TIME)
    event = core.Event(name="7", solution=one, picks=(pick,) * 40)
    amplitude = core.Amplitude(receiver="A", type="s_over_p", value=3.0)
    parts = (event.preferred_origin, event.preferred_magnitude, event.preferred_mechanism, ARRIVALS[0], STATIONS[0])
    assert max(len(repr(part)) for part in (event, one, pick, amplitude, FIRST_MOTIONS, *parts)) < 160
    assert "name='7'" in repr(event) and "ML=0.4" in repr(event)


def test_a_solution_is_made_again_from_its_dictionary():
    one = solution(arrivals=ARRIVALS, magnitudes=(ML, SPECTRAL), tensor=TENSOR, flags=(core.QcFlag.POOR_FIT,))
    assert core.Solution(**asdict(one)) == one
    assert core.Solution(**asdict(one) | {"tensor": TENSOR, "depth_m": 5.0}) == replace(one, depth_m=5.0)


def test_replaced_remarks_are_kept_as_given():
    one = solution(flags=(core.QcFlag.POOR_FIT,))
    assert (replace(one, remarks=("mine",)).remarks, replace(one, remarks=()).flags) == (("mine",), ())
    assert replace(one, remarks=(*one.remarks, "mine")).flags == one.flags
