"""Tensors and polarities relative to similar events, on exact full-space records of a family that varies."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr

from focalis import core
from focalis.core.catalog.amplitude import POLARITY, Amplitude
from focalis.core.errors import Cancelled
from focalis.core.mechanisms.correlated_polarities import correlated_polarities, pooled_log_odds
from focalis.core.mechanisms.relative_fit import fit_ratios
from focalis.core.mechanisms.relative_tensors import relative_tensors
from focalis.core.source.moment_tensor import axis_from_vector, kagan_angle_deg
from support import exact
from support.surveys import WELL_A, WELL_B, Job, Planted, configure
from support.varied_family import (
    CENTRE_M,
    Cataloguer,
    context_of,
    tensor_error_deg,
    true_polarities,
    varied_family,
)

RECEIVERS = WELL_A | WELL_B | {"C0": (-350.0, -150.0, 1750.0), "C1": (-300.0, -200.0, 2250.0)}
TIMES_S = 0.6 + 0.5 * np.arange(13)


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """Three strong events, eight weak ones, the reverse of the first, and one that is far from them all."""
    planted = varied_family(TIMES_S[:11], [-1.8] * 3 + [-2.5] * 8, turn_deg=25, seed=3)
    reverse = Planted(TIMES_S[11], CENTRE_M, -0.2 * planted[0].tensor)
    far = Planted(TIMES_S[12], CENTRE_M + np.array([-120, 100, 0]), 0.2 * planted[0].tensor)
    folder = Job(RECEIVERS, duration_s=8.5).write(tmp_path_factory.mktemp("family"), [*planted, reverse, far])
    maker = Cataloguer(RECEIVERS)
    return SimpleNamespace(
        folder=folder,
        context=context_of(folder),
        strong=planted[:3],
        weak=planted[3:],
        reverse=reverse,
        far=far,
        references=[maker.with_tensor(one, 3) for one in planted[:3]],
        planes=[maker.with_plane(one, 8) for one in planted[:3]],
        picked=[maker.with_polarities(one, 0.9999) for one in planted[:3]],
        events=[maker.event(one) for one in planted[3:]],
    )


def _solved(family, references, context=None):
    names = [event.name for event in family.events]
    found = relative_tensors(context or family.context, [*family.events, *references], names)
    assert found.keys() == set(names)
    return [found[name] for name in names]


def test_tensors_follow_the_events_and_not_their_references(family):
    found = _solved(family, family.references)
    errors = np.array(list(map(tensor_error_deg, found, family.weak)))
    copies = [min(exact.angle_deg(one.tensor, other.tensor) for other in family.strong) for one in family.weak]
    assert np.median(errors) < min(8, np.median(copies) / 2)
    assert 0.3 < np.sqrt(np.mean((errors / [one.error_deg for one in found]) ** 2)) < 1.3
    assert [one.tensor.mw for one in found] == pytest.approx([-2.5] * 8, abs=0.05)
    for one in found:
        assert (one.method, one.quality) == ("relative", "A")
        assert set(one.related_events) <= {event.name for event in family.references}
        assert one.variance_reduction > 0.9
    assert found == _solved(family, family.references, context_of(family.folder))


def test_observed_areas_are_those_of_the_far_field(family):
    planted, (mechanism, *_) = family.weak[0], _solved(family, family.references)
    rows = [one for one in mechanism.observations if one.type == "p_ray_area_m_s"]
    offsets_m = np.array([RECEIVERS[one.receiver] for one in rows]) - planted.position_m
    true = ((offsets_m @ planted.tensor) * offsets_m).sum(axis=1) / np.linalg.norm(offsets_m, axis=1) ** 3
    true /= 4 * np.pi * 2500 * 4000.0**3
    assert np.linalg.norm([one.observed for one in rows] - true) < 0.25 * np.linalg.norm(true)


def test_the_error_includes_that_of_the_references(family):
    maker = Cataloguer(RECEIVERS)
    assert min(one.error_deg for one in _solved(family, [maker.with_tensor(one, 20) for one in family.strong])) > 15


def test_the_grade_is_no_better_than_that_of_the_references(family):
    references = [
        replace(event, solution=replace(event.solution, mechanism=replace(event.solution.mechanism, quality="C")))
        for event in family.references
    ]
    assert {one.quality for one in _solved(family, references)} == {"C"}


def test_planes_give_planes_and_unit_tensors_give_no_moment(family):
    found = _solved(family, family.planes)
    assert all(one.tensor is None and one.error_deg >= 7.99 for one in found)
    matrices = np.array([core.MomentTensor.from_fault(*one.plane, 0).matrix for one in found])
    assert np.median(kagan_angle_deg(matrices, np.array([one.tensor for one in family.weak]))) < 10
    units = [core.MomentTensor.from_matrix(one.tensor / np.linalg.norm(one.tensor)) for one in family.strong]
    references = [Cataloguer(RECEIVERS).event(one, tensor=unit) for one, unit in zip(family.strong, units, strict=True)]
    assert [np.linalg.norm(one.tensor.matrix) for one in _solved(family, references)] == pytest.approx([1] * 8)


def test_an_unresolved_dipole_stays_unresolved(family):
    axis = axis_from_vector(np.array([1.0, 0, 0]))
    references = [
        replace(event, solution=replace(event.solution, rank=5, unresolved_axis=axis)) for event in family.references
    ]
    for one in _solved(family, references):
        assert (one.rank, one.unresolved_axis) == (5, axis)
        assert abs(one.tensor.mnn) < 1e-6 * one.tensor.moment_nm < 1e-5 * one.errors.elements[0]


def test_the_constraint_is_honoured(family):
    context = context_of(configure(family.folder, source={"constraint": "double-couple"}))
    configure(family.folder, source={"constraint": None})
    found = _solved(family, family.references, context)
    assert [one.tensor.dc_percent for one in found] == pytest.approx([100] * 8, abs=0.01)
    assert np.median(list(map(tensor_error_deg, found, family.weak))) < 8


def test_a_reverse_is_told_and_noise_and_distant_events_get_nothing(family):
    maker = Cataloguer(RECEIVERS)
    noise = Planted(7.7, CENTRE_M, np.eye(3))
    # The distant event is also offered at a wrong position, among the references.
    misplaced = replace(maker.event(replace(family.far, position_m=CENTRE_M)), name="misplaced")
    events = [maker.event(family.reverse), maker.event(noise), maker.event(family.far), misplaced]
    found = relative_tensors(family.context, [*family.references, *events], [event.name for event in events])
    assert list(found) == [events[0].name]
    assert tensor_error_deg(found[events[0].name], family.reverse) < 10


def test_no_records_are_read_where_nothing_can_be_gained(family):
    context, best = context_of(family.folder), family.references[0]
    solution = replace(best.solution, mechanism=replace(best.solution.mechanism, method="relative"))
    assert not relative_tensors(context, [best, *family.events], [best.name])
    assert not relative_tensors(context, [replace(best, solution=solution), *family.events])
    assert not relative_tensors(context, [replace(best, status="rejected"), *family.events])
    assert not correlated_polarities(context, family.events)
    assert not correlated_polarities(context, family.picked)
    assert "records" not in vars(context)
    context.progress.cancel()
    with pytest.raises(Cancelled):
        relative_tensors(context, [best, *family.events])


def test_the_prior_holds_noisy_ratios_near_the_reference_and_an_outlier_is_ignored():
    random = np.random.default_rng(0)
    rows, (reference, true) = (
        one / np.linalg.norm(one, axis=1, keepdims=True)
        for one in (random.standard_normal((30, 6)), np.ones(6) + 0.4 * random.standard_normal((2, 6)))
    )
    ratios = 0.1 * (rows @ true) / (rows @ reference)
    ratios[np.abs(rows @ reference).argmax()] *= -1
    clear, noisy = (
        fit_ratios(rows, ratios, np.full(30, one), reference, np.zeros((6, 6)), 0.3) for one in (0.003, 0.3)
    )
    assert clear.coefficients == pytest.approx(0.1 * true, abs=0.004)
    assert noisy.coefficients @ reference / np.linalg.norm(noisy.coefficients) > (1 + true @ reference) / 2


def test_polarities_are_the_events_own_where_they_differ_from_the_neighbours(family):
    found = correlated_polarities(family.context, [*family.picked, *family.events])
    usual = true_polarities(family.strong[0], RECEIVERS)
    rows = np.array(
        [
            (one.value == true_polarities(planted, RECEIVERS)[one.receiver], one.value != usual[one.receiver])
            for event, planted in zip(family.events, family.weak, strict=True)
            for one in found[event.name]
            if ndtr(1 / one.sigma) > 0.9
        ]
    )
    assert len(rows) > 0.6 * 8 * len(RECEIVERS)
    assert rows[:, 0].mean() > 0.97
    assert rows.all(axis=1).sum() >= 5
    assert all(0.75 <= ndtr(1 / one.sigma) <= 0.991 for own in found.values() for one in own)


def test_a_confident_or_stated_polarity_is_not_replaced(family):
    event, planted = family.events[0], family.weak[0]
    first, second, third, fourth, *_ = (
        one.receiver for one in correlated_polarities(family.context, [*family.picked, event])[event.name]
    )
    picks = {pick.receiver: pick for pick in Cataloguer(RECEIVERS).with_polarities(planted, 0.99).picks}
    own = picks[first], replace(picks[second], polarity_probability=0.6)
    left_out = Amplitude(receiver=third, type=POLARITY, value=0, method="review", author="ann")
    imported = Amplitude(receiver=fourth, type=POLARITY, value=1, sigma=2.0, author="import")
    event = replace(event, picks=own, amplitudes=(left_out, imported))
    found = correlated_polarities(family.context, [*family.picked, event])
    assert {one.receiver for one in found[event.name]} & {first, second, third, fourth} == {second}


def test_agreeing_neighbours_add_confidence_up_to_what_the_record_allows():
    polarities = np.array([[2.0, 2, 2, 2, 2], [0, 2, -2, 2, 0]])
    same_signs = np.array([[9.0, 9, 9, 1, -9], [9, 9, 9, 1, 9]])
    alone, agreeing, opposed, noisy, reverse = pooled_log_odds(polarities, same_signs)
    assert (alone, opposed, reverse) == pytest.approx((2, 0, -2), abs=0.01)
    assert 2.5 < agreeing < 4
    assert noisy <= 1
