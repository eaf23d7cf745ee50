"""Tells the user's own code from libraries, and finds the modules that it imports."""

import ast
import contextlib
import functools
import importlib.util
import linecache
import pickle
import sys
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

UNTRACEABLE = {"globals", "__subclasses__"}
"""A function that calls one of these can reach code that it does not name."""

_OURS = __name__.partition(".")[0]


def users_modules() -> dict[str, ModuleType]:
    """The loaded modules, less those of Python, evswarm, installed and compiled packages."""
    files = {
        name: file
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and module.__name__ == name != "__main__"
        and isinstance(file := vars(module).get("__file__"), str)
    }
    libraries = {*sys.stdlib_module_names, _OURS} | {
        name.partition(".")[0]
        for name, file in files.items()
        if is_installed(file) or file.endswith(tuple(EXTENSION_SUFFIXES))
    }
    return {name: sys.modules[name] for name in files if name.partition(".")[0] not in libraries}


def is_installed(path: str) -> bool:
    """Whether the path lies in Python's own library or among installed packages."""
    python_lib = str(Path(pickle.__file__).parent)
    return "site-packages" in path or "dist-packages" in path or path.startswith(python_lib)


def names_in(code: CodeType) -> set[str]:
    """The globals, attributes and modules that the code names, also in its inner functions."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def source_of(function: FunctionType) -> str:
    """The file or notebook cell that defines a function. Code typed at a prompt has none."""
    linecache.checkcache(function.__code__.co_filename)
    return "".join(linecache.getlines(function.__code__.co_filename, function.__globals__))


def users_file(module: str) -> Path | None:
    """The user's file from which that module, or its top package, would be imported."""
    spec = PathFinder.find_spec(module.partition(".")[0])
    return Path(spec.origin) if spec and spec.origin and not is_installed(spec.origin) else None


def imported_by(function: FunctionType) -> list[ModuleType]:
    """The user's modules that a function may import when it runs. This loads them."""
    names, package = names_in(function.__code__), function.__globals__.get("__package__")
    # Loaded modules count even without the source, which may be missing or newer than the function.
    imported = names & sys.modules.keys()
    for dots, module, members in _inner_imports(source_of(function)):
        if module in names:
            with contextlib.suppress(Exception):  # the function's own import will say why it fails
                name = importlib.util.resolve_name(dots + module, package)
                if dots or users_file(name):
                    __import__(name, fromlist=members)
                imported |= {name, *(f"{name}.{member}" for member in members)}
    imported |= {name.partition(".")[0] for name in imported}
    modules = users_modules() if imported else {}
    return [modules[name] for name in sorted(imported & modules.keys())]


@functools.lru_cache(maxsize=64)
def _inner_imports(source: str) -> list[tuple[str, str, list[str]]]:
    """The leading dots, the module and the members of each import that stands in a function."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):
        return []
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef))
    return [each for function in functions for each in _imports_in(function)]


def _imports_in(function: ast.AST) -> Iterator[tuple[str, str, list[str]]]:
    for node in ast.walk(function):
        if isinstance(node, ast.Import):
            yield from (("", alias.name, []) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "." * node.level, node.module or "", [alias.name for alias in node.names]
