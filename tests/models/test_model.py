import naive
import pytest

from mosslike import Model, ModelError

AWKWARD = ["age group", "sex:f", "größe", "a|b", "=1+1", "x`y", "[z]", "<script>"]


@pytest.mark.parametrize(
    "text",
    [
        "ab|bc",
        "[ab][bc]",
        "[a,b][b,c]",
        "a*b + b:c",
        "freq ~ b*(a+c)",
        "(a+b+c)^2 - a:c",
        "cb|ba|b",
    ],
)
def test_spellings_agree(text):
    assert Model(text, "abcd") == Model([["a", "b"], ["b", "c"]], "abcd")
    assert str(Model(text, "abcd")) == "ab|bc|d"


def test_powers_of_the_dot():
    assert len(Model(".^2", "abcde").generators) == 10
    assert Model(".^16", "abcdefghijklmnop").generators == (tuple("abcdefghijklmnop"),)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("names", ["abcdefgh", AWKWARD])
def test_what_is_printed_reads_back(seed, names):
    generators = [[names[(v + seed) % 8] for v in term] for term in naive.random_case(seed)[1]]
    model = Model(generators, names)
    assert Model(str(model), names) == model


def test_quoted_names_work_in_formulas():
    assert Model("`age group`*`sex:f` + größe", AWKWARD).edges == (("age group", "sex:f"),)


def test_decomposability():
    assert Model("abc|bcd", "abcd").is_decomposable
    assert not Model("ab|bc|ac", "abcd").is_decomposable
    assert not Model("ab|bc|cd|ad", "abcd").is_decomposable


@pytest.mark.parametrize(
    "text", ["", "[ab", "a**", "a + + ", "ab||c", "(a+b", "log(a)", "a:`b", "a ~ a + b"]
)
def test_malformed_models_are_refused_in_one_line(text):
    with pytest.raises(ModelError) as caught:
        Model(text, "abc")
    assert "\n" not in str(caught.value)


def test_a_misspelt_variable_suggests_the_nearest():
    with pytest.raises(ModelError, match="did you mean 'smoker'"):
        Model("age:smoke", ["age", "sex", "smoker"])
