import pytest
from fuzzing import PARSERS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PARSERS)
def test_damaged_input_is_read_or_refused_but_never_crashes(tmp_path, name):
    parser = PARSERS[name](tmp_path)
    accepted = [parser.accepts_mutant(f"0 {name} {case}") for case in range(100)]
    assert any(accepted) and not all(accepted)
