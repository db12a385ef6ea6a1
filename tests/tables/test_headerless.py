import pytest

from compartc import CompartcWarning
from compartc.tables.labelled import read_levels


def test_a_bare_list_never_loses_its_first_label_silently(tmp_path):
    (tmp_path / "levels.csv").write_text("young\nadult\nold\n")
    with pytest.warns(CompartcWarning, match="young.* was taken as the header"):
        assert read_levels(tmp_path / "levels.csv", "band") == ["adult", "old"]


@pytest.mark.filterwarnings("error")
def test_the_name_of_the_index_is_a_header(tmp_path):
    (tmp_path / "levels.csv").write_text("cohort\nyoung\nold\n")
    assert read_levels(tmp_path / "levels.csv", "cohort") == ["young", "old"]
