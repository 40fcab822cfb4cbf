"""A protocol's limits are written for a whole course of physical dose. Any other says what it is."""

import pytest

from dosenode.compute.caveats import Caveat, caveat_of
from tests.support import treatment
from tests.support.sums import Desk, dose, dose_image, each, plan

COURSE = plan(5)
ARC = treatment.radiation(dose(0))
SET = treatment.radiation_set([ARC], fractions=5)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def caveat(desk, of, course=None):
    return caveat_of(desk.save(of), desk.paths(course) if course else ())


def so_far(desk, fractions, form="second"):
    records = [treatment.beams_record(COURSE, number + 1) for number in range(fractions)]
    return desk.sum(dose(30, COURSE), "--from-records", "--with", [COURSE, *records], "--form", form)


def test_a_whole_course_needs_none(desk):
    assert caveat(desk, dose(30, COURSE)) == Caveat()
    assert caveat(desk, dose(30, COURSE, beams=[1, 2, 3]), COURSE) == Caveat()
    assert caveat(desk, dose_image(30, SET, 5), SET) == Caveat()
    assert caveat(desk, desk.sum(dose(30), dose(10), "--form", "second")) == Caveat()


def test_a_plan_shows_that_a_dose_is_only_part_of_it(desk):
    session = dose(6, COURSE, beams=[1, 2, 3], DoseSummationType="FRACTION_SESSION")
    for of, course, lack in (
        (dose_image(18, SET, 3), SET, "3 of the 5 fractions"),
        (session, COURSE, "1 of the 5 fractions"),
        (so_far(desk, 2), COURSE, "2 of the 5 fractions"),
        (dose(10, COURSE, beams=[1]), COURSE, "beam 2, beam 3"),
    ):
        found = caveat(desk, of, course)
        assert (found.is_short, lack in found.text) == (True, True), found


@pytest.mark.parametrize("form", ["first", "second"])
def test_any_other_dose_says_what_it_is(desk, form):
    a, b = dose(30, COURSE), dose(10)
    for of, kind in (
        (dose_image(18, SET, 3), "only part of a plan"),
        (so_far(desk, 5, form), "delivered"),
        (desk.sum(a, b, *each("--delivered", "2/5", "1/1"), "--form", form), "weighted"),
        (desk.sum(a, b, *each("--weight", 1, -1), "--form", form), "difference"),
        (desk.sum(a, "--eqd2", 3, "--fractions", 5, "--form", form), "EQD2 with α/β 3 Gy"),
    ):
        found = caveat(desk, of)
        assert (found.is_short, kind in found.text) == (False, True), found
