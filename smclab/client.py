"""A client for a running smclab service."""

import io
import json
import os
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

import httpx

from smclab.addresses import is_loopback, without_password
from smclab.errors import InputError
from smclab.files.documents import as_json
from smclab.files.studies import READING, open_study, with_dataset
from smclab.frames import with_frame

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Client", "ServiceError"]

_Study = Mapping[str, Any] | str | Path


class ServiceError(Exception):
    """A refusal, with its HTTP `status`. That is None if the service did not answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status, self.may_pass = status, status == 503

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [f"ServiceError: {self}"]


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"a study cannot hold a {type(value).__name__}")


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _segment(key: str) -> str:
    return quote(key or " ", safe="").replace(".", "%2E")


def _route(study: str, action: str = "") -> str:
    return f"/studies/{_segment(study)}/{action}".rstrip("/")


class Client:
    """Studies are given as a mapping, a file or a ready study's name, and then known by their id.

    `url` and `token` default to SMCLAB_SERVER and SMCLAB_TOKEN. A service that does not answer is
    asked again for `patience` seconds, which bridges a restart.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, patience: float = 10.0
    ) -> None:
        url = url or os.environ.get("SMCLAB_SERVER") or "http://127.0.0.1:8000"
        url = url if "://" in url else f"http://{url}"
        self._url = without_password(url)
        self._patience = patience
        self.code = ""  # the key of the code that was left in the service's home folder
        token = token or os.environ.get("SMCLAB_TOKEN")
        try:
            address = httpx.URL(url)
            self._http = httpx.Client(
                base_url=address,
                headers={"Authorization": f"Bearer {token}"} if token else None,
                timeout=httpx.Timeout(600, connect=10),
                trust_env=not is_loopback(address.host),  # no proxy for this machine
            )
        except (httpx.InvalidURL, UnicodeError) as error:
            raise ServiceError(f"the server's URL or token is not valid: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End its connections."""
        self._http.close()

    @contextmanager
    def _response(self, method: str, route: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, route, **options) as response:
                if not response.is_success:
                    try:
                        detail = json.loads(response.read())["detail"]
                    except (ValueError, KeyError, TypeError):
                        detail = f"{self._url} answered {response.status_code}, and not as smclab"
                    raise ServiceError(str(detail), response.status_code)
                yield response
        except httpx.TransportError as error:
            silence = ServiceError(f"no answer from {self._url}: {error}")
            silence.may_pass = True
            raise silence from None

    def _content(self, method: str, route: str, **options: Any) -> bytes:
        # Every request may be repeated: a submission carries its idempotency key.
        deadline = time.monotonic() + self._patience
        while True:
            try:
                with self._response(method, route, **options) as response:
                    return response.read()
            except ServiceError as error:
                if not error.may_pass or time.monotonic() >= deadline:
                    raise
            time.sleep(0.5)

    def _json(self, method: str, route: str, body: Any = None, **options: Any) -> dict[str, Any]:
        if body is not None:
            options["content"] = as_json(body, _plain)
            options["headers"] = {"Content-Type": "application/json", **options.get("headers", {})}
        try:
            return dict(json.loads(self._content(method, route, **options)))
        except json.JSONDecodeError:
            raise ServiceError(f"{self._url} answered, but not as smclab") from None

    def _store(self, content: bytes, reading: dict[str, Any]) -> str:
        try:
            return str(self.upload(content, **reading)["id"])
        except ServiceError as error:
            field = "data." if str(error).partition(":")[0] in READING else ""
            raise ServiceError(field + str(error), error.status) from None

    def _query(self, **flags: bool) -> dict[str, Any]:
        return {name: value for name, value in (flags | {"code": self.code}).items() if value}

    def _document(self, study: _Study) -> dict[str, Any]:
        try:
            document, folder = (
                (dict(study), Path()) if isinstance(study, Mapping) else open_study(study)
            )
            return with_dataset(with_frame(document, self._store), folder, self._store)
        except InputError as error:
            raise ServiceError(str(error), 422) from None

    def upload(self, data: "str | Path | bytes | DataFrame", **reading: Any) -> dict[str, Any]:
        """Store a file, its content or a data frame. Returns its `id` and how it was read.

        `reading` settles what a file leaves open, as `decimal=","` or `sheet="Data"`.
        """
        if isinstance(data, str | Path):
            data = Path(data).read_bytes()
        content = (
            data if isinstance(data, bytes) else data.to_csv(index=False, na_rep="NA").encode()
        )
        return self._json("POST", "/datasets", content=content, params=_given(reading))

    def preview(self, study: _Study) -> dict[str, Any]:
        """Check a study, and count its cells, fits and cost."""
        return self._json("POST", "/studies/preview", self._document(study), params=self._query())

    def submit(
        self, study: _Study, *, idempotency_key: str | None = None, go_on: bool = False
    ) -> dict[str, Any]:
        """Returns the study's status, with its `id`. `go_on` finds the same study unfinished."""
        headers = {"Idempotency-Key": quote(idempotency_key or uuid.uuid4().hex)}
        return self._json(
            "POST",
            "/studies",
            self._document(study),
            headers=headers,
            params=self._query(go_on=go_on),
        )

    def studies(self, *, limit: int = 100, offset: int = 0) -> list[dict[str, Any]]:
        """The newest first."""
        return list(
            self._json("GET", "/studies", params={"limit": limit, "offset": offset})["items"]
        )

    def status(self, study: str) -> dict[str, Any]:
        """Its state, its progress and its spec."""
        return self._json("GET", _route(study))

    def wait(
        self, study: str, *, tracking: bool = False, timeout: float | None = None
    ) -> dict[str, Any]:
        """The status once the study has ended; with `tracking`, once MLflow has it all too."""
        started = time.monotonic()
        while True:
            status = self.status(study)
            logged = status["tracking"]["done"] == status["tracking"]["total"]
            if status["state"] not in ("queued", "running") and (logged or not tracking):
                return status
            waited = time.monotonic() - started
            if timeout is not None and waited > timeout:
                progress = {key: status[key] for key in ("state", "message", "fits", "tracking")}
                raise TimeoutError(f"study {study} is not done after {timeout:g} s: {progress}")
            time.sleep(min(0.05 + waited / 100, 1.0))

    def cancel(self, study: str, *, interrupted: bool = False) -> dict[str, Any]:
        """Stop a study, and keep its fits."""
        return self._json("POST", _route(study, "cancel"), params={"interrupted": interrupted})

    def resume(self, study: str, *, force: bool = False) -> dict[str, Any]:
        """Run the fits that a study lacks."""
        return self._json("POST", _route(study, "resume"), params=self._query(force=force))

    def extend(
        self,
        study: str,
        *,
        replicates: int | Mapping[str, Any] | None = None,
        grid: Mapping[str, Sequence[Any]] | None = None,
        force: bool = False,
    ) -> dict[str, Any]:
        """`replicates` is the new total or a new rule, and `grid` holds further values."""
        body = {"replicates": replicates, "grid": dict(grid or {})}
        return self._json("POST", _route(study, "extend"), body, params=self._query(force=force))

    def delete(self, study: str) -> None:
        """Remove a study, with its fits and its MLflow experiment."""
        self._content("DELETE", _route(study))

    def delete_dataset(self, dataset: str) -> None:
        """It is refused while a study uses it."""
        self._content("DELETE", f"/datasets/{_segment(dataset)}")

    def health(self) -> dict[str, Any]:
        """What holds the service up, and its nodes and versions."""
        return self._json("GET", "/health")

    def catalogue(self) -> dict[str, Any]:
        """The models and methods, with their settings."""
        return self._json("GET", "/catalogue")

    def _table(self, study: str, name: str, **query: str) -> "DataFrame":
        import pandas

        content = self._content("GET", _route(study, name), params={"format": "parquet", **query})
        return pandas.read_parquet(io.BytesIO(content))

    def summary(self, study: str) -> "DataFrame":
        """The measures: a row for each cell and quantity."""
        return self._table(study, "summary")

    def comparisons(self, study: str, reference: str | None = None) -> "DataFrame":
        """Each method against the one with this label, paired by replicate."""
        return self._table(study, "comparisons", reference=reference or "")

    def estimates(self, study: str) -> "DataFrame":
        """A row for each fit and quantity."""
        return self._table(study, "estimates")

    def curves(self, study: str) -> "DataFrame":
        """A row for each point of each fit's curves."""
        return self._table(study, "curves")

    def fits(self, study: str) -> "DataFrame":
        """Each fit's seed, node and versions."""
        return self._table(study, "fits")

    def source(self, study: str) -> dict[str, str]:
        """The text of each of the user's own files that the study has run."""
        return self._json("GET", _route(study, "source"))

    def excerpt(self, study: str) -> str:
        """The report's tables and figures, as HTML for a notebook."""
        return self._content("GET", _route(study, "report"), params={"format": "excerpt"}).decode()

    def download(self, study: str, table: str, path: str | Path) -> None:
        """Write a table, or the `report`, in the format of the path's suffix, once it is whole."""
        path = Path(path)
        draft, options = path.with_name(f".{path.name}.part"), {"format": path.suffix[1:]}
        try:
            with (
                self._response("GET", _route(study, table), params=options) as response,
                draft.open("wb") as file,
            ):
                file.writelines(response.iter_bytes())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
