"""Serves the console's pages. Every link is relative, so a proxy may serve them under any path."""

import threading
import time
from collections.abc import Collection
from datetime import date
from functools import partial
from importlib import resources
from urllib.parse import urlencode, urlsplit

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from fairfill.audit.evidence import Evidence
from fairfill.audit.from_topics import read_revisions, read_topics
from fairfill.audit.selection import Selection
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure
from fairfill.text import surplus as surplus_text
from fairfill.web.console.lists import ConsoleLists, booking_totals, lists_of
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
    """Given `hosts`, the site answers to no other name, so no outside page can read it by DNS rebinding."""
    app = Flask(__name__, static_folder=None)
    # A block's page is slow to make, and must leave threads for the lists.
    explaining = threading.Semaphore(THREADS // 2)
    if hosts is not None:
        app.before_request(partial(_check_host, hosts))
    app.after_request(_with_headers)
    app.register_error_handler(HTTPException, _error_page)
    app.add_url_rule("/", "lists", partial(_lists_page, watch, overdue_s))
    app.add_url_rule("/live.js", "script", _script)
    app.add_url_rule("/block", "block", partial(_block_page, watch, explaining))
    return app


def _check_host(hosts: Collection[str]) -> None:
    if urlsplit(f"//{request.host}").hostname not in hosts:
        abort(400, "This console listens on loopback, and answers only to localhost or its own address.")


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _error_page(fault: HTTPException) -> Response:
    page = render("console/error.html", title=fault.name, words=fault.description)
    return Response(page, fault.code, fault.get_headers())


def _script() -> Response:
    source = resources.files("fairfill.web") / "templates" / "console" / "live.js"
    return Response(source.read_bytes(), mimetype="text/javascript")


def _block_page(watch: Watch, explaining: threading.Semaphore) -> str:
    row = watch.snapshot.rows.get(BlockKey._make(request.args.get(name, "") for name in BlockKey._fields))
    if row is None:
        abort(404, "The service holds no such block. For one that it has forgotten, run fairfill explain.")
    if not explaining.acquire(blocking=False):
        abort(503, "Other blocks are being explained. Try again in a moment.")
    try:
        return _explain_page(_read_block(watch, row.key))
    except Failure as failure:
        abort(404, f"There is no page: {failure}.")
    except CLUSTER_FAULTS as fault:
        abort(503, f"The block's records cannot be read: {watch.in_words(fault)}")
    finally:
        explaining.release()


def _lists_page(watch: Watch, overdue_s: float) -> str:
    snapshot, now_s, today = watch.snapshot, time.time(), date.today().isoformat()
    # The query may name a page of each list.
    parameters = ("date", "find", *ConsoleLists._fields)
    asked = {name: value for name in parameters if (value := request.args.get(name))}
    try:
        trade_date = date.fromisoformat(asked.get("date", today)).isoformat()
        pages = {name: int(asked.get(name, 1)) for name in ConsoleLists._fields}
    except ValueError:
        abort(400, "Write a date as 2026-01-31, and a page as a whole number.")
    return render(
        "console/lists.html",
        lists=lists_of(snapshot, trade_date, asked.get("find", ""), today, now_s - overdue_s),
        snapshot=snapshot,
        stale=now_s - snapshot.read_s > _STALE_S,
        now_s=int(now_s),
        today=today,
        trade_date=trade_date,
        dates=sorted({today, trade_date, *(key.trade_date for key in snapshot.rows)}, reverse=True),
        asked=asked,
        pages=pages,
        booking_totals=booking_totals,
        surplus_text=surplus_text,
        page_link=lambda name, page: "?" + urlencode(asked | {name: page}),
        block_link=_block_link,
    )


def _block_link(key: BlockKey, **more: str) -> str:
    return "block?" + urlencode(key._asdict() | more)


def _read_block(watch: Watch, key: BlockKey) -> ExplainedBlock:
    evidence = Evidence(Selection(*key))
    read_topics(evidence, watch.cluster, only=key)
    if key not in evidence.trails:
        raise Failure("the block's records have been deleted from the topics")
    read_revisions(evidence.trails[key], watch.cluster)
    return block_of_events(evidence, {}, watch.defaults.error_account)


def _explain_page(block: ExplainedBlock) -> str:
    if (owner := request.args.get("only")) is not None:
        return private_page_of(block, owner)
    return page_of(block, request.args.get("account"), link=partial(_block_link, block.key))
