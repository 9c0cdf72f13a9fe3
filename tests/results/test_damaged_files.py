"""A file that is cut, foreign, tampered with or too new gives a FileError, and runs nothing."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bifkit as bk
from bifkit.archive import FORMAT_VERSION
from fuzz.targets import opened

FIXTURES = Path(__file__).parents[1] / "fixtures" / f"format{FORMAT_VERSION}"


class Opened:
    """A fixture, unpacked so that a test can change it."""

    def __init__(self, name, folder, unpack=True):
        self.document, self.members = opened((FIXTURES / f"{name}.bifkit").read_bytes(), unpack)
        self.path = folder / "changed"
        self.record = self.document["content"]["record"]["dict"]

    def place(self, route):
        """Return the holder and the key of a value such as "model.params.a"."""
        holder, (*steps, last) = self.record, route.split(".")
        for step in steps:
            holder = holder[step].get("record", holder[step])["dict"]
        return holder, last

    def array(self, route):
        holder, key = self.place(route)
        tag = holder[key]
        self.members[tag["array"]] = data = bytearray(self.members[tag["array"]])
        return np.frombuffer(data, tag["dtype"]).reshape(tag["shape"])

    def load(self, compression=zipfile.ZIP_STORED):
        with zipfile.ZipFile(self.path, "w", compression) as archive:
            for name, data in {**self.members, "bifkit.json": json.dumps(self.document)}.items():
                archive.writestr(name, data)
        return bk.load(self.path)


def test_a_file_cut_anywhere(tmp_path):
    whole = (FIXTURES / "orbit_diagram.bifkit").read_bytes()
    for length in range(len(whole)):
        (tmp_path / "cut").write_bytes(whole[:length])
        with pytest.raises(bk.FileError, match="cut short"):
            bk.load(tmp_path / "cut")


def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path):
    bk.load(FIXTURES / "orbit_diagram.bifkit").save(path := tmp_path / "file")
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            bk.load(path).save(path)
        except bk.FileError:
            refused += 1
        else:
            assert path.read_bytes() == whole
    assert refused > len(whole) / 2


class Trap:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_foreign_files(tmp_path):
    (tmp_path / "text").write_text("x' = -x")
    (tmp_path / "pickle").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    np.savez(tmp_path / "arrays.npz", x=np.array([Trap(tmp_path / "ran")]))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("bifkit.json", '{"format": "other", "version": 7}')
    for name in ("text", "pickle", "arrays.npz", "zip"):
        with pytest.raises(bk.FileError, match="not a file that bifkit saved"):
            bk.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_later_version_is_named_whatever_it_holds(tmp_path):
    file = Opened("model_text", tmp_path)
    file.document |= {"version": FORMAT_VERSION + 1, "content": {"class": "Torus"}}
    with pytest.raises(bk.FileError, match=f"version {FORMAT_VERSION + 1}, from a later.*Upgrade"):
        file.load()


@pytest.mark.parametrize(
    "change",
    [
        {"version": 0},
        {"version": 0.5},
        {"version": "1"},
        {"content": 3},
        {"content": {"same": 0}},
        {"content": {"class": "os.system", "record": {"dict": {}}}},
    ],
    ids=str,
)
def test_a_wrong_header(change, tmp_path):
    file = Opened("model_text", tmp_path)
    file.document |= change
    with pytest.raises(bk.FileError, match="damaged"):
        file.load()


def test_nothing_in_a_file_is_run(tmp_path):
    file = Opened("trajectory", tmp_path)
    file.members[file.record["t"]["array"]] = pickle.dumps(Trap(tmp_path / "ran"))
    file.record["t"]["dtype"] = "|O"
    with pytest.raises(bk.FileError, match="unknown array type"):
        file.load()
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    for name, route, text in [
        ("model_text", "system.text", f"x' = {code}"),
        ("model_forced", "system.period", code),
        ("model_constrained", "system.constraints", [f"x = {code}"]),
        ("r0", "new_infections.I", code),
    ]:
        file = Opened(name, tmp_path)
        holder, key = file.place(route)
        holder[key] = text
        with pytest.raises(bk.FileError, match="damaged"):
            file.load()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("path", sorted(FIXTURES.iterdir()), ids=lambda path: path.stem)
def test_a_file_is_strict_json_and_raw_numbers(path):
    with zipfile.ZipFile(path) as archive:
        text = archive.read("bifkit.json").decode("ascii")
        assert json.loads(text, parse_constant=pytest.fail)["format"] == "bifkit"
        for name in set(archive.namelist()) - {"bifkit.json", "packed"}:
            assert f'{{"array": "{name}", "dtype": "<' in text


def test_a_recompressed_file_loads_unless_it_could_fill_the_memory(tmp_path):
    file = Opened("trajectory", tmp_path)
    assert file.load(zipfile.ZIP_DEFLATED).t[-1] == 2
    with pytest.raises(bk.FileError, match="unknown method"):
        file.load(zipfile.ZIP_BZIP2)
    file.members["padding"] = bytes(10**7)
    with pytest.raises(bk.FileError, match="implausible size"):
        file.load(zipfile.ZIP_DEFLATED)


@pytest.mark.parametrize(
    ("name", "route", "value"),
    [
        ("model_text", "params.c", 1.0),
        ("model_text", "init.x", {"float": "nan"}),
        ("equilibria", "model", None),
        ("equilibria", "kind", "cycles"),
        ("equilibria", "kind", "H"),
        ("equilibria", "ranges.a", [1, 1]),
        ("equilibria", "ranges.b", [0, 1]),
        ("equilibria", "tolerance", -1),
        ("equilibria", "max_points", 0.5),
        ("equilibria", "marks", 0),
        ("equilibria", "test_names", ["new", "wild 1", "wild 2", "rate 1", "rate 2"]),
        ("equilibria", "stops", ["RANGE", "LOST"]),
        ("equilibria", "stops", ["RANGE", "NONE"]),
        ("equilibria", "stops", ["NEEDS_ROOM", "RANGE"]),
        ("equilibria", "stops", ["RANGE", "DOMAIN"]),
        ("curve_LP", "stops", ["RANGE", "HALVED"]),
        ("curve_map_NS", "stops", ["HALVED", "RANGE"]),
        ("equilibria_conserved", "special", [[0, "H", "H1"]]),
        ("curve_H", "special", [[1, "HH", "HH1"]]),
        ("equilibria", "special", [[99, "H", "H1"]]),
        ("equilibria", "special", [[1, "NS", "NS1"]]),
        ("equilibria_function", "answers", []),
        ("thinned", "answers", []),
        ("thinned", "outlines", None),
        ("thinned", "outlines.sketches", None),
        ("core", "model.whole", None),
        ("core", "model.system.counters", ["y"]),
        ("core", "model.system.counters", ["x", "y", "dead"]),
        ("core", "model.system.clocks", {"dict": {"x": 0}}),
        ("core", "model.system.held.b", 2),
        ("point_hopf", "index", 3),
        ("point_hopf", "point_kind", "GH"),
        ("diagram", "branches", [{"same": 0}]),
        ("diagram", "ranges.x", [0, 1]),
        ("trajectory", "model", "x' = -x"),
        ("trajectory", "degree", 0.5),
        ("trajectory", "changes", [[1, {"dict": {"x": 2}}]]),
        ("regime_map", "regime_names", ["a"] * 6),
        ("regime_map", "values.r", "abcd"),
        ("orbit_diagram", "model", None),
        ("orbit_diagram", "expression", []),
        ("threshold", "free", "S"),
    ],
    ids=str,
)
def test_a_value_that_does_not_fit(name, route, value, tmp_path):
    file = Opened(name, tmp_path)
    holder, key = file.place(route)
    holder[key] = value
    with pytest.raises(bk.FileError, match="damaged"):
        file.load()


@pytest.mark.parametrize(
    ("name", "route", "index", "value"),
    [
        ("equilibria", "sizes", 0, 2**62),
        ("equilibria", "sizes", slice(2), [2, 4]),
        ("equilibria", "events", 0, 5),
        ("equilibria", "events", 0, -2),
        ("equilibria", "events", 0, 2),  # the test for a flip, which a flow's equilibria lack
        ("equilibria", "unknowns", 0, np.nan),
        ("equilibria", "typical", 0, 0),
        ("equilibria_conserved", "layout.kept", 0, 5),
        ("equilibria_conserved", "layout.weights", 0, 2),
        ("equilibria_conserved", "layout.edges", 0, 1),
        ("cycles", "layout.collocation", (0, 1), 0.1),
        ("cycles", "unknowns", 2, 7),  # the scheme
        ("cycles", "unknowns", 3, -1),  # an interval's width
        ("thinned", "sizes", 1, -1),
        ("thinned", "sizes", 1, 3),
        ("thinned", "outlines.headers", (5, 2), 7),  # the scheme
        ("thinned", "outlines.first_states", 5, np.inf),
        ("thinned", "outlines.ways", 5, 3),
        ("thinned", "outlines.intervals", 5, 0),
        ("thinned", "outlines.sketched", 0, 10**6),
        ("thinned", "outlines.sketches.headers", (0, 2), 7),
        ("thinned", "outlines.sketches.intervals", 0, 2**62),
        ("thinned", "outlines.sketches.widths", 0, -1),
        ("trajectory", "t", 3, 9),
        ("regime_map", "regimes", 0, -1),
        ("ensemble", "samples", 0, np.inf),
    ],
    ids=str,
)
def test_an_array_that_does_not_fit(name, route, index, value, tmp_path):
    file = Opened(name, tmp_path)
    file.array(route)[index] = value
    with pytest.raises(bk.FileError, match="damaged"):
        file.load()


@pytest.mark.parametrize(
    "change", [{"packed": 9}, {"packed": None}, {"shape": [10**12]}, {"shape": [-1]}], ids=str
)
def test_a_packed_array_that_does_not_fit(change, tmp_path):
    file = Opened("thinned", tmp_path, unpack=False)
    file.record["doubt"] |= change
    with pytest.raises(bk.FileError, match="damaged"):
        file.load()


def test_an_orbit_that_cannot_be_solved_again_is_an_error_of_its_own(tmp_path):
    file = Opened("thinned", tmp_path)
    file.array("outlines.extremes")[5] *= 3
    branch = file.load()
    with pytest.raises(bk.ConvergenceError, match="point 5 is not in the saved file"):
        branch[5].orbit  # noqa: B018
    assert branch[4].orbit.max("x") == pytest.approx(branch[4].max("x"), rel=1e-6)


def test_an_end_outside_its_range_is_not_extended(tmp_path):
    file = Opened("core", tmp_path)
    file.array("unknowns")[-2] = 0
    branch = file.load()
    assert branch.extend({"k": (1, 3)})["k"].tolist() == branch["k"].tolist()


def test_a_release_may_reorder_and_add_the_tests_of_a_curve(tmp_path):
    """The file stands for one from a release with its tests reversed, and without the first."""
    file, usual = Opened("cycles", tmp_path), bk.load(FIXTURES / "cycles.bifkit")
    tests, events, tag = file.array("tests"), file.array("events"), file.record["tests"]
    file.record["test_names"] = file.record["test_names"][:0:-1]
    file.members[tag["array"]], tag["shape"][1] = tests[:, :0:-1].tobytes(), tests.shape[1] - 1
    events[:] = np.where(events > 0, tests.shape[1] - 1 - events, -1)
    loaded = file.load()
    found = loaded._problem.tests(loaded._records.diagnostics)
    assert np.isnan(found[:, 0]).all()
    np.testing.assert_array_equal(found[:, 1:], tests[:, 1:])
    assert loaded.point("LPC1").error == usual.point("LPC1").error
    assert loaded.extend({"a": (-10, 2)}).at(a=2)[0]["s"] == pytest.approx(2, rel=1e-8)
