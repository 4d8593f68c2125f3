import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.yaml_text import load_yaml
from betamhe_ros.formats.parameters import read_parameters

PARAMETERS = "/**:\n  ros__parameters:\n    beta: 0.2 # why\n    initial_pose: [1, 2, 3]\n"
WORDS = st.text("ab 1.:#-", max_size=5)


def multiplying(first, item, brackets):
    """Ten lines, each of which repeats the one before nine times."""
    lines = [f"a0: &a0 {first}"]
    for level in range(1, 10):
        items = ", ".join(item.format(key=key, alias=f"*a{level - 1}") for key in range(9))
        lines.append(f"a{level}: &a{level} {brackets[0]}{items}{brackets[1]}")
    return "\n".join(lines)


@given(st.recursive(WORDS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner)))
def test_what_pyyaml_writes_comes_back_with_its_aliases(data):
    assert load_yaml(yaml.safe_dump([data, data])) == [data, data]


@pytest.mark.parametrize(
    "text",
    [
        multiplying("{ros__parameters: {beta: 0.1}}", "n{key}: {alias}", "{}"),
        multiplying("[1]", "{alias}", "[]"),
        multiplying("{x: 1}", "<<: {alias}", "{}"),
        multiplying("[1]", "? {alias} : 1", "{}"),
        "a: &a {b: *a, c: *a}",
    ],
    ids=["mappings", "lists", "merges", "keys", "itself"],
)
def test_aliases_that_expand_without_bound_are_refused(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError, match=r"params\.yaml: .*alias"):
        read_parameters(tmp_path / "params.yaml")


def test_a_non_breaking_space_is_named_wherever_a_space_has_work_to_do():
    for at in (index for index, letter in enumerate(PARAMETERS) if letter == " "):
        text = PARAMETERS[:at] + "\N{NO-BREAK SPACE}" + PARAMETERS[at + 1 :]
        if text[at - 1] == "#":
            assert load_yaml(text) == load_yaml(PARAMETERS)
            continue
        line = text.count("\n", 0, at) + 1
        with pytest.raises(InputError, match=f"line {line} has an invisible non-breaking space"):
            load_yaml(text)


def test_a_non_breaking_space_inside_a_value_is_kept():
    assert load_yaml("image: hall\u00a03.pgm") == {"image": "hall\u00a03.pgm"}


def test_a_key_that_repeats_is_refused():
    with pytest.raises(InputError, match="line 2: negate is set a second time"):
        load_yaml("negate: 0\nnegate: 1")
