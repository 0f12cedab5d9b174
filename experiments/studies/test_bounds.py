import pytest
from checks.test_bounds import assert_equal_the_linear_program, tables
from hypothesis import given, settings

pytestmark = pytest.mark.release


@settings(max_examples=200)
@given(tables)
def test_bounds_equal_the_linear_program_on_many_tables(table):
    assert_equal_the_linear_program(table)
