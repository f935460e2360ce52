"""What a user can decide about the reading of a file. Each is otherwise found from the file."""

from typing import Annotated, Literal, NoReturn

from pydantic import ConfigDict, Field, FiniteFloat

from experiments.spec.settings import Name, Settings
from smclab.errors import InputError


class Reading(Settings):
    model_config = ConfigDict(defer_build=False)  # or FastAPI warns of it as a query

    encoding: Name | None = None
    """The code page of a text file that is not Unicode, as cp1251."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    sheet: Name | None = None
    """The sheet of a workbook; by default the first with anything in it."""
    header_row: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """The row that names the columns; 0 if none does."""
    separator: Literal[",", ";", "|", "tab", "space", "none"] | None = None
    """What parts the columns of a text file."""
    row_names: bool | None = None
    """Whether each row starts with a name that the header has no cell for, as R writes them."""
    blank_rows: Literal["skip", "missing"] | None = None
    """Whether a blank row is nothing, or an observation that is missing."""
    missing_code: FiniteFloat | None = None
    """A number that stands for a missing value, as -999."""
    sort_by: Name | None = None
    """A column of numbers or dates by which to put the rows in rising order."""


def refuse(message: str) -> NoReturn:
    raise InputError("dataset", message)
