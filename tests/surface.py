"""The public names, signatures and flags of the specgp that is installed.

At a release, store them: python tests/surface.py > tests/releases/VERSION/surface.json
"""

import argparse
import inspect
import json
import pkgutil
from contextlib import suppress
from importlib import import_module
from unittest import mock

import specgp
from specgp import cli


def signature(function):
    """Each parameter as it would be declared, without its annotation."""
    parameters = inspect.signature(function).parameters.values()
    declared = [str(x.replace(annotation=x.empty)) for x in parameters]
    keywords = [x.kind is x.KEYWORD_ONLY for x in parameters]
    if any(keywords):
        declared.insert(keywords.index(True), "*")
    return "; ".join(declared)


def members(name, value):
    """The signature of a callable, None for anything else, and the same of a class's members."""
    yield name, signature(value) if callable(value) else None
    if inspect.isclass(value):
        own = (x for x in value.__mro__ if x.__module__.startswith("specgp"))
        found = {x for kind in own for x in (*vars(kind), *inspect.get_annotations(kind))}
        for member in sorted(found):
            if not member.startswith("_") or member in ("__add__", "__mul__", "__len__"):
                yield from members(f"{name}.{member}", getattr(value, member, None))


def names(module=specgp):
    for name in getattr(module, "__all__", ()):
        yield from members(f"{module.__name__}.{name}", getattr(module, name))
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not child.name.startswith("_"):
            yield f"{module.__name__}.{child.name}", None
            yield from names(import_module(f"{module.__name__}.{child.name}"))


def flags(parser, command="specgp"):
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, child in action.choices.items():
                yield from flags(child, f"{command} {name}")
            continue
        kept = dict(required=action.required, nargs=action.nargs, default=action.default)
        kept["choices"] = action.choices and list(action.choices)
        kept = {
            key: value for key, value in kept.items() if value is not None and value is not False
        }
        position = sum(
            not x.option_strings for x in parser._actions[: parser._actions.index(action)]
        )
        for flag in action.option_strings or [f"ARGUMENT_{position + 1}"]:
            yield f"{command} {flag}", json.loads(json.dumps(kept, default=str))


def surface():
    spy = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=EOFError
    )
    with spy as parse_args, suppress(EOFError):
        cli.main([])
    return dict(names()) | dict(flags(parse_args.call_args.args[0]))


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
