"""Runs a user's Python file, and reports a fault in it as one line."""

import contextlib
import contextvars
import os
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from licjax.errors import LicjaxError

_files: set[str] = set()
"""Those that have been run, and the modules that they imported from beside them."""
_defining = contextvars.ContextVar("defining", default=False)
_INSTALLED = [path for name, path in sysconfig.get_paths().items() if name.endswith("lib")]


@contextlib.contextmanager
def only_defining(path: Path) -> Iterator[None]:
    """Guards the run of a file for its classes. It may be a script, so it does not see our arguments."""
    arguments, token = sys.argv, _defining.set(True)
    sys.argv = [str(path)]
    try:
        yield
    except SystemExit:
        raise LicjaxError(f"{path}: {_unguarded('it exits')}") from None
    finally:
        sys.argv = arguments
        _defining.reset(token)


def refuse_while_defining(deed: str) -> None:
    if _defining.get():
        raise LicjaxError(_unguarded(deed))


def _unguarded(deed: str) -> str:
    return f'{deed} when it is run for its model; put that part under `if __name__ == "__main__":`'


def run_file(path: Path) -> dict[str, Any]:
    """Runs a file, and returns its global names."""
    return call_user_code(path, runpy.run_path, str(path))


def call_user_code(path: Path, function: Any, /, *arguments: Any, **options: Any) -> Any:
    """Calls a function of that file, which may import the modules that lie beside it."""
    _files.add(str(path))
    folder = Path(os.path.abspath(path)).parent
    try:
        with _importing_from(folder):
            return function(*arguments, **options)
    except LicjaxError as error:
        raise LicjaxError(f"{path}: {error}") from None
    except Exception as error:
        passed = (frame.filename for frame in traceback.extract_tb(error.__traceback__))
        _files.update(file for file in passed if Path(file).parent == folder)  # Its import has failed.
        raise as_users_fault(error) or _fault(path, error) from error


def as_users_fault(error: BaseException) -> LicjaxError | None:
    """Turns an error that arose in a user's file into one line that names the place."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _files]
    return _fault(f"{frames[-1].filename}:{frames[-1].lineno}", error) if frames else None


def _fault(where: object, error: BaseException) -> LicjaxError:
    return LicjaxError(f"{where}: {type(error).__name__}: {error}; correct that file")


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Lets a folder's modules be imported, and then forgets them, as another may have the same names."""
    hidden = {name: sys.modules.pop(name) for name in _namesakes(folder)}
    before, no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.path_importer_cache.pop(str(folder), None)
    sys.dont_write_bytecode = True  # Python would miss an edit made within the same second.
    try:
        yield
    finally:
        sys.dont_write_bytecode = no_bytecode
        beside = [name for name in sys.modules.keys() - before if _lies_in(folder, name)]
        sys.path.remove(str(folder))
        _files.update(str(getattr(sys.modules.pop(name), "__file__", None)) for name in beside)
        sys.modules.update(hidden)


def _namesakes(folder: Path) -> list[str]:
    """Lists the user's imported modules for which this folder has others of the same names."""
    tops = {name for name in list(sys.modules) if "." not in name} - {"licjax", "__main__"}
    tops = {x for x in tops if (folder / f"{x}.py").is_file() or any((folder / x).glob("*.py"))}
    foreign = {top for top in tops if _is_users(top) and not _lies_in(folder, top)}
    return [name for name in list(sys.modules) if name.partition(".")[0] in foreign]


def _places(module: str) -> list[str]:
    names = getattr(sys.modules[module], "__dict__", {})
    return [names["__file__"]] if names.get("__file__") else list(names.get("__path__") or ())


def _is_users(module: str) -> bool:
    installed = (Path(x).is_relative_to(root) for x in _places(module) for root in _INSTALLED)
    return bool(_places(module)) and module not in sys.stdlib_module_names and not any(installed)


def _lies_in(folder: Path, module: str) -> bool:
    """Says whether a module is the folder's own, unlike licjax in its checkout, or an environment's."""
    top, places = module.partition(".")[0], _places(module)
    inside = [Path(x) == folder / f"{top}.py" or Path(x).is_relative_to(folder / top) for x in places]
    return top != "licjax" and bool(inside) and all(inside)
