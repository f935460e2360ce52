"""What `smclab.run` returns."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smclab.client import Client

if TYPE_CHECKING:
    from pandas import DataFrame

_HEADLINE = ("truth", "n", "mean", "bias", "empirical_se", "rmse", "coverage")


def remarks(status: Mapping[str, Any]) -> list[str]:
    """A study's notes, and the commonest reasons why its fits failed."""
    failures = [f"{f['fits']:,} failed: {f['message']}" for f in status.get("failures", ())]
    return [*status["notes"], *failures]


class Results:
    """A finished study. Its tables are DataFrames, each fetched when it is first used."""

    def __init__(self, status: dict[str, Any], connect: Callable[[], Client]) -> None:
        self.id: str = status["id"]
        self.status, self._connect = status, connect
        self.summary = self._fetch(Client.summary)

    def _fetch(self, table: Callable[[Client, str], "DataFrame"]) -> "DataFrame":
        with self._connect() as client:
            return table(client, self.id)

    @cached_property
    def estimates(self) -> "DataFrame":
        return self._fetch(Client.estimates)

    @cached_property
    def curves(self) -> "DataFrame":
        return self._fetch(Client.curves)

    @cached_property
    def comparisons(self) -> "DataFrame":
        return self._fetch(Client.comparisons)

    @cached_property
    def fits(self) -> "DataFrame":
        return self._fetch(Client.fits)

    def save_report(self, path: str | Path) -> None:
        """Write the report, as a `.html` page or, with its figures and tables, as a `.zip`."""
        with self._connect() as client:
            client.download(self.id, "report", path)

    def __repr__(self) -> str:
        labels = self.summary.loc[:, :"quantity"]
        table = labels.join(self.summary[list(_HEADLINE)].dropna(axis=1, how="all"))
        text = table.to_string(index=False, na_rep="", float_format="{:.4g}".format, max_rows=60)
        return f"Study {self.id}: {self.status['fits']['done']:,} fits\n{text}"

    def _repr_html_(self) -> str:
        with self._connect() as client:
            return client.excerpt(self.id)
