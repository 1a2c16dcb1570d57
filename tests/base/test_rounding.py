from pnsjax.base.rounding import chance_text, p_text


def test_a_p_value_that_underflows_is_printed_as_a_bound():
    assert [p_text(0.0312), p_text(0.0312, 2), p_text(0.0)] == ["p = 0.03", "p = 0.031", "p < 1e-300"]


def test_a_probability_is_not_rounded_to_a_certainty():
    assert [chance_text(chance) for chance in (0.004, 0.51, 0.996)] == ["under 1%", "51%", "over 99%"]
