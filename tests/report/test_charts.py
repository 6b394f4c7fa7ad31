import math
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from calib_tasks.report.charts import Axis, Interval
from calib_tasks.report.formats import compact, number, percent, signed
from calib_tasks.report.jinja import environment


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(1234567.8), "1,234,568"),
        (number(0.0123456), "0.01235"),
        (number(-2.5, 1), "−2.5"),
        (number(3e-12), "3.000e−12"),
        (number(math.nan), "–"),
        (signed(0.26, 1), "+0.3"),
        (signed(-1e-9, 2), "0.00"),
        (percent(0.7292), "72.9%"),
        (compact(12500), "12.5k"),
        (compact(0.1 * 3), "0.3"),
    ],
)
def test_formats(text, expected):
    assert text == expected


@given(st.lists(st.floats(-1e30, 1e30) | st.sampled_from([math.nan, math.inf]), max_size=4))
@example([5e-324])
def test_an_axis_holds_its_values_between_a_few_distinct_ticks(values):
    axis = Axis.over(values)
    assert 2 <= len({compact(tick) for tick in axis.ticks}) == len(axis.ticks) <= 6
    assert all(-1e-6 <= axis.share(value) <= 1 + 1e-6 for value in values if math.isfinite(value))


def test_interval_chart_places_its_marks_on_the_axis():
    page = environment().from_string('{% import "charts.html" as c %}{{ c.interval_chart(rows, reference=4) }}')
    html = page.render(rows=[Interval("<a>", 2, 1, 3), Interval("b", 0)])
    assert re.findall(r'class="point" cx="(.*?)"', html) == ["50.00%", "0.00%"]
    assert re.findall(r'class="interval" x1="(.*?)" x2="(.*?)"', html) == [("25.00%", "75.00%")]
    assert 'class="reference" x1="100.00%"' in html
    assert "&lt;a&gt;" in html
