"""Every public name has a complete numpydoc docstring, as `help` shows it."""

import inspect
import os

import pytest

import fdrx
from fdrx._util import literature
from fdrx.methods._names import PROCEDURES
from support.command import fdrx_command
from support.libraries import run_python

MODULES = (fdrx, fdrx.methods, fdrx.pi0, fdrx.models, fdrx.theory, fdrx.plot)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}
#: Known sections in order, a summary, described parameters and results, and an example.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "SS03", "PR07", "PR09", "RT01", "RT03", "RT05", "EX01"}
SIGNATURE = {"PR01", "PR02", "PR03"}


@pytest.mark.parametrize("name", PUBLIC)
def test_numpydoc(name):
    validate, value = pytest.importorskip("numpydoc.validate").validate, PUBLIC[name]
    # fdrx builds the other classes itself.
    is_called = inspect.isfunction(value) or hasattr(value, "__dataclass_fields__")
    wanted = CHECKS | SIGNATURE if is_called else CHECKS
    assert [error for error in validate(name)["errors"] if error[0] in wanted] == []
    attributes = value.__doc__.partition("Attributes\n")[2]
    assert [x for x in getattr(value, "_fields", ()) if x not in attributes] == []


def test_a_user_is_told_which_paper_to_cite():
    listed = fdrx_command("methods").out
    for name, procedure in PROCEDURES.items():
        if name != "none":
            for cited in procedure.guarantee.reference.split("; under dependence, "):
                paper = literature.PAPERS[cited]
                assert paper in listed
                assert paper in " ".join(type(procedure).__doc__.split())


def test_a_guarantee_credits_its_proof():
    assert "Benjamini and Yekutieli 2001" in PROCEDURES["bh"].guarantee.reference
    for name in ("hochberg", "hommel"):
        assert "Sarkar 1998" in PROCEDURES[name].guarantee.reference
    for name in ("ibh_sum", "ibh_log"):
        assert "density to decrease" in PROCEDURES[name].guarantee.caveat


def test_without_docstrings():
    code = "import fdrx.plot, fdrx.theory; print(fdrx.reject.__doc__)"
    assert run_python(code, env=os.environ | {"PYTHONOPTIMIZE": "2"}) == "None\n"
