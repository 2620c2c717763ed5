import json
import os
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import MAKERS, make
from numpy.testing import assert_allclose, assert_equal

from approximants import load
from approximants.results.loading import from_hackbusch, from_json

SAVED = Path(__file__).parents[2] / "data" / "saved"
TAGGED = "0.5D+00 {omega[1]}\n 2.5 {omega[2]}\n1.0E-1   {alpha[1]}\n3. {alpha[2]}\n"


def to_json(a):
    return a._to_json()


def facts(a):
    found = {name: getattr(a, name) for name in dir(a) if not name.startswith("__")}
    if precise := found.pop("precise", None):
        found["precise"] = precise.weights, precise.exponents, precise.error, precise.digits
    return {name: value for name, value in found.items() if not callable(value)}


@pytest.mark.parametrize("kind", MAKERS)
def test_everything_survives_a_round_trip(kind, tmp_path):
    make(kind).save(tmp_path / "a.json")
    again = load(str(tmp_path / "a.json"))
    assert type(again) is type(make(kind)) and os.listdir(tmp_path) == ["a.json"]
    assert_equal(facts(again), facts(make(kind)))


# These files are of format 1. They must never be made anew.
TARGETS = {
    "inverse": (7, 1 / 7),
    "power": (4, 0.5),
    "polynomial": (1, 1),
    "monotone": (3, 0.25),
    "gaussians": (1, np.exp(-0.5)),
    "fit": (2.5, 0.4 / np.pi),
    "laplace": (1, np.exp(-1)),
    "plain": (-1, 1j),
    "unitary": (0.5j, np.exp(4.5j)),
    "rational_power": (1, 1),
    "reciprocal": (4, 0.25),
    "rational_decay": (2, np.exp(-2)),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_files_of_the_first_format_open(kind):
    a, (x, value) = load(SAVED / f"{kind}.json"), TARGETS[kind]
    assert abs(a(x) - value) <= (a.error or 0) + 1e-15
    saved, again = json.loads((SAVED / f"{kind}.json").read_text()), json.loads(to_json(a))
    assert {
        name: again[name] for name in saved if name not in ("version", "checksum")
    }.items() <= saved.items()


def test_a_file_may_be_laid_out_and_encoded_anew(tmp_path):
    fields = json.loads(
        to_json(make("power")), parse_float=lambda x: int(y) if (y := float(x)) in (0, 1) else y
    )
    (tmp_path / "a").write_text(json.dumps(fields, indent=4, sort_keys=True), "utf-16")
    assert_equal(facts(load(tmp_path / "a")), facts(make("power")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "newer than this release"),
        ('"approximants"', '"other"', "not saved by this library"),
        ('"origin": 0.0', '"origin": 0.5', "checksum does not match"),
        ("\n}", "", "not valid JSON"),
    ],
)
def test_damage_is_named(old, new, message, tmp_path):
    (tmp_path / "a.json").write_text(to_json(make("inverse")).replace(old, new))
    with pytest.raises(ValueError, match=rf"cannot load .*a\.json.*{message}"):
        load(tmp_path / "a.json")


@given(
    st.sampled_from(sorted(MAKERS)),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text('019e-.,"[]{}:x', max_size=3),
)
def test_no_damage_changes_a_number_unseen(kind, place, length, insert):
    text = (SAVED / f"{kind}.json").read_text()
    cut = 1 + int(place * (len(text) - 1))
    try:
        result = to_json(from_json(text[:cut] + insert + text[cut + length :]))
    except ValueError as error:
        assert str(error).startswith("it ")
    else:
        assert json.loads(result) == json.loads(to_json(from_json(text)))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_hackbuschs_layout(encoding, tmp_path):
    (tmp_path / "k02").write_bytes(
        ("Two terms\n\n" + TAGGED).replace("\n", "\r\n").encode(encoding)
    )
    s = load(tmp_path / "k02")
    assert_equal([s.weights, s.exponents, s.error, s.precise], [[0.5, 2.5], [0.1, 3], None, None])


def test_its_digits_beyond_float64_are_kept():
    s = from_hackbusch(TAGGED.replace("2.5", "2." + "3" * 30))
    with mpmath.workdps(50):
        assert abs(s.precise.weights[1] - mpmath.mpf(7) / 3) < 1e-30
    assert_allclose(s(1), float(s.precise(1)), rtol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3. {alpha[2]}\n", "", r"\{alpha\[2\]\} is missing"),
        ("omega[2]", "omega[1]", "line 2 repeats"),
        ("2.5", "2.5.", "line 2.*one number"),
        ("2.5", "1e999", "too large"),
        ("{alpha[2]}", "{alp", "line 4.*no tag"),
        (TAGGED, "", "neither saved JSON"),
    ],
)
def test_damage_to_it_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        from_hackbusch(TAGGED.replace(old, new))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "a.json").write_text("old")
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="link"):
        patch.setattr(os, "fsync", lambda _: os.close(-1))
        make("plain").save(link)
    assert path.read_text() == "old" and len(os.listdir(tmp_path)) == 2
    make("plain").save(link)
    assert link.is_symlink() and len(load(path)) == 3 and path.stat().st_mode & 0o777 == 0o640
