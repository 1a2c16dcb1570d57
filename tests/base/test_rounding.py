from pnsjax.base.rounding import p_text


def test_a_p_value_that_underflows_is_printed_as_a_bound():
    assert [p_text(0.0312), p_text(0.0312, 2), p_text(0.0)] == ["p = 0.03", "p = 0.031", "p < 1e-300"]
