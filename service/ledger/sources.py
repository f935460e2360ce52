"""The user's code that a study runs. The workers get it from here, so it cannot change midway."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, Row, select, update

from experiments.catalogue import Key, Used
from experiments.loading.sources import Source
from service.ledger.database import Database
from service.ledger.errors import Conflict
from service.ledger.schema import sources


def store(database: Database, connection: Connection, study: str, used: Sequence[Used]) -> None:
    """A source that these replace stays on record, and declares nothing."""
    connection.execute(update(sources).where(sources.c.study == study).values(declares=[]))
    for source, keys in used:
        row = {"study": study, "digest": source.digest, "declares": keys, "content": asdict(source)}
        statement = database.insert(sources).values(row)
        connection.execute(
            statement.on_conflict_do_update(index_elements=["study", "digest"], set_=row)
        )


def _rows(connection: Connection, study: str) -> Sequence[Row[Any]]:
    query = select(sources).where(sources.c.study == study).order_by(sources.c.digest)
    return connection.execute(query).all()


def kept(connection: Connection, study: Row[Any]) -> list[Used]:
    """A study of the ledger's first format has only the digest of its model's file."""
    rows = [row for row in _rows(connection, study.id) if row.declares]
    if not rows and (digest := study.versions.get("model_file")):
        return [Used(Source("", digest), (("model", study.spec["model"]["name"]),))]
    return [Used(Source(**row.content), tuple(map(tuple, row.declares))) for row in rows]


def reconciled(
    used: Sequence[Used], loaded: Callable[[Key], Source | None], force: bool
) -> tuple[list[Used], list[str]]:
    """What a study goes on with, and the names of the sources that `force` changed.

    Its own copy stands in for whatever is not loaded now. Raises Conflict.
    """
    chosen: dict[Source, list[Key]] = {}
    changed: dict[str, None] = {}
    for source, key in ((source, key) for source, keys in used for key in keys):
        then = f"the study ran with a source of {key[1]} whose SHA-256 starts {source.digest[:12]}"
        if not (now := loaded(key) or source).name:
            raise Conflict(f"{then}, but that is not loaded: give the same file with --load")
        if now.digest != source.digest:
            if not force:
                raise Conflict(f"{then}, but {now.name} has changed: `force` mixes the two")
            changed[now.name] = None
        chosen.setdefault(now, []).append(key)
    return [Used(source, tuple(keys)) for source, keys in chosen.items()], list(changed)


def texts(database: Database, study: str) -> dict[str, str]:
    """Each file, by its path. Those that were replaced stand in a folder named by their digest."""
    with database.read() as connection:
        rows = _rows(connection, study)
    found: dict[str, str] = {}
    for row in sorted(rows, key=lambda row: not row.declares):
        for path, text in row.content["files"].items():
            is_plain = row.declares and found.get(path, text) == text
            found[path if is_plain else f"{row.digest[:12]}/{path}"] = text
    return found
