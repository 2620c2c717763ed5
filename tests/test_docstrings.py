"""Every public call is documented as numpydoc asks, and every example runs as it stands."""

import ast
import doctest
import inspect
from pathlib import Path

import pytest
from numpydoc import docscrape, validate

import approximants
import fastops

# A summary may start beside the quotes and with a formula; a call need not have every section.
WAIVED = {"GL01", "GL02", "SS02", "SS05", "ES01", "SA01"}
ROOT = Path(__file__).parent.parent


def is_ours(thing):
    return thing.__module__.startswith(("approximants", "fastops"))


def own_methods(kind):
    """What overrides a method of SciPy or PySCF is documented there."""
    foreign = {name for base in kind.__mro__ if not is_ours(base) for name in vars(base)}
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        if (name == "__call__" or name[0] != "_") and name not in foreign and is_ours(method):
            yield name, method


def public_calls():
    for module in approximants, fastops, fastops.kernels, fastops.chemistry:
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing
            for member, method in own_methods(thing) if inspect.isclass(thing) else ():
                yield f"{module.__name__}.{name}.{member}", method


CALLS = dict(public_calls())
del CALLS["approximants.AccuracyError"]  # Users catch it, and do not call it.
for refusal in "make_rdm1", "make_rdm2", "nuc_grad_method", "Gradients":  # These only raise.
    del CALLS[f"fastops.chemistry.LaplaceMP2.{refusal}"]


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_passes_numpydoc_validation(name):
    faults = validate.validate(name)["errors"]
    assert [f"{code}: {text}" for code, text in faults if code not in WAIVED] == []


@pytest.mark.parametrize("name", [name for name in CALLS if inspect.isclass(CALLS[name])])
def test_a_public_class_lists_its_attributes(name):
    assert docscrape.NumpyDocString(inspect.getdoc(CALLS[name]))["Attributes"]


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_shows_its_real_signature(name):
    parameters = inspect.signature(CALLS[name]).parameters.values()
    assert not [p.name for p in parameters if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    assert "numpy._typing" not in str(inspect.signature(CALLS[name]))  # ArrayLike, spelt out


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs" / "api.rst").read_text().split()
    names = {*approximants.__all__, *fastops.__all__} - {"kernels", "chemistry"}
    for part in "kernels", "chemistry":
        names |= {f"{part}.{name}" for name in getattr(fastops, part).__all__}
    assert names <= set(listed)


def examples():
    """From the source itself: doctest's finder skips what has been given a public `__module__`."""
    for path in sorted([*ROOT.glob("approximants/**/*.py"), *ROOT.glob("fastops/**/*.py")]):
        if ">>>" in (source := path.read_text("utf-8")):
            for node in ast.walk(ast.parse(source)):
                is_named = isinstance(node, ast.ClassDef | ast.FunctionDef)
                if is_named and ">>>" in (text := ast.get_docstring(node) or ""):
                    yield pytest.param(text, id=f"{path.stem}.{node.name}")


@pytest.mark.parametrize("text", list(examples()))
def test_an_example_runs_with_only_its_own_imports(text):
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, "example", None, 0)
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed
