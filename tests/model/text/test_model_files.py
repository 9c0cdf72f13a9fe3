"""Text as people save or paste it gives the same model as clean text."""

import pytest

from bifkit import FileError, Model, ModelError

CLEAN = """# modèle de Müller
params mu = 1.5e-3, K = 2
x' = mu*x*(1 - x/K) - x^2*y   # croissance
y' = -y + x^-1 + (x <= K)
init x = 1
"""
XPP = "# modèle de Müller\npar mu=1.5e-3, K=2\nx'=mu*x*(1-x/K)-x^2*y\ny' = -y+1/x+(x<=K)\nx(0)=1\n"


def assert_same(model, text=CLEAN):
    clean = Model(text)
    assert (model.equations, model.params, model.init) == (
        clean.equations,
        clean.params,
        clean.init,
    )


@pytest.mark.parametrize(("name", "text"), [("model.txt", CLEAN), ("MODEL.ODE", XPP)])
@pytest.mark.parametrize(
    ("encoding", "line_end", "space"),
    [
        ("utf-8-sig", "\r\n", " "),
        ("utf-16", "\r\n", "\t"),
        ("utf-16-le", "\n", " "),
        ("utf-16-be", "\n", "\u202f"),
        ("utf-32", "\u2028", " "),
        ("latin-1", "\r\r\n", "\xa0"),
        ("mac-roman", "\r", " "),
    ],
)
def test_saved_text(name, text, encoding, line_end, space, tmp_path):
    (tmp_path / name).write_bytes(text.replace("\n", line_end).replace(" ", space).encode(encoding))
    assert_same(Model.from_file(tmp_path / name))


@pytest.mark.parametrize(
    ("plain", "pasted"),
    [
        *(("-", sign) for sign in "−–‐"),
        *(("*", sign) for sign in "×·⋅∗"),
        *(("'", sign) for sign in "′’´"),
        ("x^2", "x²"),
        ("x^-1", "x⁻¹"),
        ("e-3", " × 10⁻³"),
        ("1.5e-3", "15·10⁻⁴"),
        ("<=", "≤"),
        ("x", "𝑥"),
        ("=", "＝"),
        ("# mod", "\ufeff# mod"),
        ("*", "*\u200b"),
    ],
)
def test_pasted_text(plain, pasted):
    assert_same(Model(CLEAN.replace(plain, pasted)))


def test_lookalike_letters_are_one_name():
    model = Model("x₁' = \u00b5*x1 + \u03bc + ϕ", {"\u00b5": 1, "φ": 2})
    assert_same(model, "x1' = μ*x1 + μ + φ; μ = 1; φ = 2")


def test_columns_count_the_characters_as_typed(tmp_path):
    (tmp_path / "m.txt").write_bytes("x′ = 1\r\ny′ = −x² × q\r\n".encode("utf-16"))
    with pytest.raises(ModelError, match=r"m\.txt, line 2, column 12: unknown name 'q'"):
        Model.from_file(tmp_path / "m.txt")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("β = 1\nx' = β".encode("cp1253"), "line 1, column 1.*UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (bytes(range(256)), "not a text file"),
        (b"", "no equation"),
        (b" " * 1_200_001, "limit"),
    ],
    ids=["code page", "cut", "binary", "empty", "long"],
)
def test_unreadable_files(content, words, tmp_path):
    (tmp_path / "m.txt").write_bytes(content)
    with pytest.raises(ModelError, match=words):
        Model.from_file(tmp_path / "m.txt")


def test_missing_files(tmp_path):
    for path in (tmp_path / "none.ode", tmp_path):
        with pytest.raises(FileError, match="Cannot read"):
            Model.from_file(path)


def test_arguments_override_the_file(tmp_path):
    (tmp_path / "m.ode").write_text(XPP, "utf-8")
    model = Model.from_file(tmp_path / "m.ode", dict(K=5), dict(y=2), domain=(0, 9))
    assert (model.params["K"], model.init, model.domain["x"]) == (5, dict(x=1, y=2), (0, 9))
    with pytest.raises(ModelError, match=r"no parameter 'k'. Did you mean 'K'"):
        Model.from_file(tmp_path / "m.ode", dict(k=5))
