"""Everything that `import ccdsl` exports documents its parameters, fields and return value, in Google style."""

import dataclasses
import inspect
import re

import pytest

import ccdsl

EXPORTED = {name: getattr(ccdsl, name) for name in ccdsl.__all__}
CLASSES = {name: member for name, member in EXPORTED.items() if inspect.isclass(member)}
MEMBERS = {
    f"{class_name}.{name}": member
    for class_name, exported in CLASSES.items()
    for name, member in inspect.getmembers(exported)
    if not name.startswith("_") or name == "__getitem__"
}
FUNCTIONS = {name: member for name, member in (EXPORTED | MEMBERS).items() if inspect.isfunction(member)}
PROPERTIES = {name: member for name, member in MEMBERS.items() if isinstance(member, property)}


def section(member, title):
    """The indented lines under a title of the docstring."""
    match = re.search(rf"(?m)^{title}:\n((?:    .*\n?)+)", inspect.cleandoc(member.__doc__ or ""))
    return match[1] if match else ""


def described(member, title):
    return re.findall(r"(?m)^    \**(\w+): \S", section(member, title))


def public_fields(exported):
    if dataclasses.is_dataclass(exported):
        names = [field.name for field in dataclasses.fields(exported)]
    else:
        names = vars(exported()) if issubclass(exported, Exception) else exported._fields
    return [name for name in names if not name.startswith("_")]


@pytest.mark.parametrize("name", [*CLASSES, *FUNCTIONS, *PROPERTIES])
def test_a_docstring_starts_with_a_sentence(name):
    assert re.match(r"[A-Z].*\.(\n|$)", (EXPORTED | MEMBERS)[name].__doc__ or "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_what_it_returns(name):
    function = FUNCTIONS[name]
    parameters = [parameter for parameter in inspect.signature(function).parameters if parameter != "self"]
    assert described(function, "Args") == parameters
    assert section(function, "Returns")


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name in EXPORTED and name != "examples"])
def test_a_function_that_takes_input_says_when_it_refuses_it(name):
    assert "InputError" in described(FUNCTIONS[name], "Raises")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields(name):
    assert described(CLASSES[name], "Attributes") == public_fields(CLASSES[name])
