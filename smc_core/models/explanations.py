"""numba's errors in plain words."""

import linecache
import re

_ADVICE = (
    (
        r"Untyped global name '(\w+)'",
        "{0} is a Python object, which compiled code cannot use. Make a helper a method of the "
        "class, and a constant a number or a tuple",
    ),
    (r"name '(\w+)' is not defined", "{0} is not defined"),
    (
        r"NRT required|Only accept returning of array|requires NRT",
        "it makes a new array or list, as `a + b` on arrays does. Loop over the particles, and "
        "write each number into the last argument",
    ),
    (
        r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'",
        "{1}.{0} cannot be compiled. Use math, or the functions of smc_core.modelling",
    ),
    (
        r"unsupported NumPy function '([\w.]+)'",
        "{0} cannot be compiled. Use math, or the functions of smc_core.modelling",
    ),
    (r"Unknown attribute '(\w+)'", "there is no field or method {0} here"),
    (
        r"Cannot unify (.*?) and (.*?) for '(\w+)",
        "{2} is first one kind of value and then another ({0}, {1}). Give each its own name",
    ),
    (
        r">>> [gs]etitem\((.*)\)",
        "an index does not fit ({0}). Clouds are x[row, particle], out is out[particle], an index "
        "is a whole number, and a float parameter takes none",
    ),
    (
        r"missing a required arg|too many positional|positional arguments? but|mismatched number",
        "a method or function has the wrong number of arguments",
    ),
    (r">>> (\w+\(.*\))", "there is no {0}. Check that each argument is a number, not an array"),
    (r"Cannot cast (array.*?) to (\w+)", "an array stands where one number is needed"),
)


def explain(error: Exception, method: object) -> str:
    """Why a model's method does not compile, with the line if numba names one."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    found = ((re.search(pattern, text), advice) for pattern, advice in _ADVICE)
    cause = next((advice.format(*match.groups()) for match, advice in found if match), None)
    if cause is None:
        lines = [line for line in text.splitlines() if line.strip() and "mode pipeline" not in line]
        cause = f"numba says: {lines[0].strip() if lines else type(error).__name__}"
    file = getattr(getattr(method, "__code__", None), "co_filename", "")
    name = re.escape(file.rpartition("/")[2])
    if place := re.search(rf'{name}(?:", line | \()(\d+)', text):
        return f"{cause}\n    line {place[1]}: {linecache.getline(file, int(place[1])).strip()}"
    return cause
