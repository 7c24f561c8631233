"""The console's pages. Every link is relative, so a proxy may serve them under any path."""

import threading
import time
from collections.abc import Collection
from datetime import date
from importlib import resources
from urllib.parse import urlencode, urlsplit

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from fairfill.audit.archive import Archive
from fairfill.audit.from_topics import read_revisions, read_topics
from fairfill.audit.selection import Selection
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure
from fairfill.web.console.day import Day, booked, day_of
from fairfill.web.console.watch import CLUSTER_FAULTS, Watch
from fairfill.web.explain.document import page_of, private_page_of
from fairfill.web.explain.explained import ExplainedBlock, block_of_events
from fairfill.web.rendering import render

_STALE_S = 15
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # Each page states the rest of its policy itself.
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
THREADS = 8


def site(watch: Watch, overdue_s: float, hosts: Collection[str] | None = None) -> Flask:
    """Given `hosts`, it answers to no other name, so an outside page cannot read it by rebinding its own."""
    app = Flask(__name__, static_folder=None)
    # A block's page is slow to make, and must leave threads for the lists.
    explaining = threading.Semaphore(THREADS // 2)

    @app.before_request
    def check_host() -> None:
        if hosts is not None and urlsplit(f"//{request.host}").hostname not in hosts:
            abort(400, "This console listens on loopback, and answers only to localhost or its own address.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def trouble(fault: HTTPException) -> Response:
        page = render("console/trouble.html", title=fault.name, words=fault.description)
        return Response(page, fault.code, fault.get_headers())

    @app.get("/")
    def lists() -> str:
        return _lists(watch, overdue_s)

    @app.get("/live.js")
    def script() -> Response:
        source = resources.files("fairfill.web") / "templates" / "console" / "live.js"
        return Response(source.read_bytes(), mimetype="text/javascript")

    @app.get("/block")
    def block() -> str:
        row = watch.snapshot.rows.get(BlockKey._make(request.args.get(name, "") for name in BlockKey._fields))
        if row is None:
            abort(
                404, "The service holds no such block. For one that it has forgotten, run fairfill explain."
            )
        if not explaining.acquire(blocking=False):
            abort(503, "Other blocks are being explained. Try again in a moment.")
        try:
            return _page(_explained(watch, row.key))
        except Failure as failure:
            abort(404, f"There is no page: {failure}.")
        except CLUSTER_FAULTS as fault:
            abort(503, f"The block's records cannot be read: {watch.in_words(fault)}")
        finally:
            explaining.release()

    return app


def _lists(watch: Watch, overdue_s: float) -> str:
    snapshot, now_s, today = watch.snapshot, time.time(), date.today().isoformat()
    asked = {name: value for name in ("date", "find", *Day._fields) if (value := request.args.get(name))}
    try:
        trade_date = date.fromisoformat(asked.get("date", today)).isoformat()
        pages = {name: int(asked.get(name, 1)) for name in Day._fields}
    except ValueError:
        abort(400, "Write a date as 2026-01-31, and a page as a whole number.")
    return render(
        "console/lists.html",
        day=day_of(snapshot, trade_date, asked.get("find", ""), today, now_s - overdue_s),
        snapshot=snapshot,
        stale=now_s - snapshot.read_s > _STALE_S,
        now_s=int(now_s),
        today=today,
        trade_date=trade_date,
        dates=sorted({today, trade_date, *(key.trade_date for key in snapshot.rows)}, reverse=True),
        asked=asked,
        pages=pages,
        booked=booked,
        page_link=lambda name, page: "?" + urlencode(asked | {name: page}),
        block_link=_block_link,
    )


def _block_link(key: BlockKey, **more: str) -> str:
    return "block?" + urlencode(key._asdict() | more)


def _explained(watch: Watch, key: BlockKey) -> ExplainedBlock:
    archive = Archive(Selection(*key))
    read_topics(archive, watch.cluster, only=key)
    if key not in archive.trails:
        raise Failure("the block's records have been deleted from the topics")
    read_revisions(archive.trails[key], watch.cluster)
    return block_of_events(archive, {}, watch.defaults.error_account)


def _page(block: ExplainedBlock) -> str:
    if (owner := request.args.get("only")) is not None:
        return private_page_of(block, owner)
    return page_of(block, request.args.get("account"), link=lambda **more: _block_link(block.key, **more))
