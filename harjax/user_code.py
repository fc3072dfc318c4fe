"""Loading a user's own code by name, and a fingerprint that changes whenever what it does could change."""

import dataclasses
import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from harjax.errors import HarjaxError

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_LIBRARIES = {"harjax", "flax", "jax", "optax", "numpy", *sys.stdlib_module_names} - {"__main__"}
_FROM_PYTHON = "python-"
_GENERATED = (
    "__dataclass_fields__",
    "__dataclass_params__",
    "__doc__",
    "__module__",
    "__firstlineno__",
    "__annotate_func__",  # from Python 3.14 on; its closure holds the class's line number
)

Code = Mapping[str, Any]  # the user's modules and functions, by the names that a config gives them

_given: dict[str, Any] = {}


def _is_users(module: str | None, package: str = "") -> bool:
    """Say whether a module is outside the installed libraries, or in the package that is being looked at."""
    top = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return top not in _LIBRARIES and (top == package or not file.startswith(_INSTALLED))


def _run_afresh(name: str, file: str, package: str | None) -> types.ModuleType:
    """Run a module from its source as it is now.

    Neither an earlier import nor a .pyc of the same second may stand in for it.
    """
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = file
    module.__package__ = package
    exec(compile(Path(file).read_bytes(), file, "exec", dont_inherit=True), vars(module))
    cloudpickle.register_pickle_by_value(module)  # workers run this very code, and need not see the file
    return module


def name_of(item: Any) -> str:
    """Give a name by which a config can hold an object from Python. It changes with the object's code."""
    label = re.sub(r"\W", "", getattr(getattr(item, "func", item), "__name__", type(item).__name__))
    name = f"{_FROM_PYTHON}{fingerprint(item)[-8:]}:{label}"
    _given[name] = item
    return name


def send_by_value(item: Any) -> None:
    """Have workers run the code that this process has loaded, and not a file that they may lack or that has changed."""
    name = getattr(item, "__module__", None)
    if _is_users(name) and name in sys.modules and name != "__main__":
        cloudpickle.register_pickle_by_value(sys.modules[name])


def load_named(name: str) -> Any:
    """Give the object that `file.py:name` or `package.module:name` names, or that `name_of` named."""
    if name in _given:
        return _given[name]
    if name.startswith(_FROM_PYTHON):
        raise HarjaxError(f"{name.rpartition(':')[2]} was given as an object from Python. Give it again in that way.")
    where, _, member = name.rpartition(":")
    if not where:
        raise HarjaxError(f"'{name}' names no module. Write file.py:Class, or pass module= from Python.")
    try:
        if where.endswith(".py"):
            return getattr(_run_afresh(f"_harjax_user_{Path(where).stem}", where, None), member)
        importlib.invalidate_caches()
        spec = importlib.util.find_spec(where)
        if spec and spec.origin and spec.origin.endswith(".py") and not spec.origin.startswith(_INSTALLED):
            return getattr(_run_afresh(f"_harjax_user_{where.replace('.', '_')}", spec.origin, spec.parent), member)
        return getattr(importlib.import_module(where), member)
    except Exception as error:
        raise HarjaxError(f"Cannot load {name}: {type(error).__name__}: {error}") from None


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


class _Describer:
    """Turns an object, and all of the user's code and constants that it reaches, into text."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.seen: dict[int, Any] = {}  # holds each object, so that its id is not used again

    def __call__(self, item: Any) -> str:
        if item is None or isinstance(item, bool | int | float | complex | str | bytes | range | slice):
            return repr(item)
        if isinstance(item, tuple):
            return f"({','.join(map(self, item))})"
        if isinstance(item, set | frozenset):
            return self(tuple(sorted(map(self, item))))
        if id(item) in self.seen:
            return "again"
        self.seen[id(item)] = item
        if isinstance(item, list | Mapping):
            return self(tuple(item.items() if isinstance(item, Mapping) else item))
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, types.ModuleType):
            return item.__name__
        if isinstance(item, types.CodeType):
            return self((item.co_code, item.co_names, item.co_consts))
        if isinstance(item, types.FunctionType):
            return self._function(item)
        if isinstance(item, functools.partial):
            return self((item.func, item.args, item.keywords))
        if isinstance(item, property | functools.cached_property):
            return self(item.fget if isinstance(item, property) else item.func)
        if hasattr(item, "__array__") and (array := np.asarray(item)).dtype != object:
            return self((array.shape, hashlib.sha256(array.tobytes()).hexdigest()))
        if inner := getattr(item, "__func__", None) or getattr(item, "__wrapped__", None):
            return self(inner)
        plain = dataclasses.is_dataclass(item) or isinstance(item, types.SimpleNamespace)
        has_state = plain or _is_users(type(item).__module__, self.package)
        return self((type(item), getattr(item, "__dict__", None) if has_state else getattr(item, "__name__", None)))

    def _class(self, cls: type) -> str:
        """Describe a class by its bases, its members and its fields."""
        if not _is_users(cls.__module__, self.package):
            return cls.__qualname__
        members = {
            name: value
            for name, value in sorted(vars(cls).items())
            if name not in _GENERATED
            and not name.startswith(("_abc", "_pytree", "_object"))
            and (not name.startswith("__") or self._written_by_user(value))
        }
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        return self((cls.__bases__, members, [(f.name, f.default, f.default_factory) for f in fields]))

    def _written_by_user(self, method: Any) -> bool:
        code = getattr(inspect.unwrap(method), "__code__", None)
        return code is not None and not code.co_qualname.startswith("__create_fn__")

    def _function(self, function: types.FunctionType) -> str:
        """Describe a function by its code, its defaults and the values that it reaches."""
        cells = []
        for cell in function.__closure__ or ():
            try:
                cells.append(cell.cell_contents)
            except ValueError:  # not yet assigned
                cells.append(None)
        if not _is_users(function.__globals__.get("__name__"), self.package):
            # A library's closure holds the user's arguments, as in normal(0.1), or the function that it wraps.
            return self((function.__code__.co_name, getattr(function, "__wrapped__", None) or cells))
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        names = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        reached = [function.__globals__[name] for name in names if name in function.__globals__] + cells
        attributes = sorted({name for code in _nested(function.__code__) for name in code.co_names})
        for item in reached:  # it grows, so that package.module.name is followed
            if isinstance(item, types.ModuleType) and _is_users(item.__name__, self.package):
                found = [vars(item)[name] for name in attributes if name in vars(item)]
                reached += [each for each in found if not any(each is known for known in reached)]
        return self((function.__code__, function.__defaults__, function.__kwdefaults__, reached))


def fingerprint(item: Any) -> str:
    """Give `PYTHON VERSION:HASH`.

    It reads compiled code, so it needs no source file and ignores comments and layout.
    """
    text = _Describer((getattr(item, "__module__", None) or "").partition(".")[0])(item)
    return f"{sys.version_info.major}.{sys.version_info.minor}:{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def same_code(before: str | None, now: str | None) -> bool | None:
    """Say whether two fingerprints are of the same code.

    Give None if one is missing, or another version of Python compiled it.
    """
    if not before or not now or before.partition(":")[0] != now.partition(":")[0]:
        return None
    return before == now
