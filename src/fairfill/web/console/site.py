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
from fairfill.audit.from_topics import add_adopted, read_revisions, read_topics
from fairfill.audit.selection import Selection
from fairfill.books.archive.state import adopted_bookings
from fairfill.books.overview import BlockSummary
from fairfill.books.statement import statements
from fairfill.engine.key import BlockKey
from fairfill.files.messages import Failure
from fairfill.text.booking_rows import booking_rows, cell_table
from fairfill.text.csv_out import csv_text
from fairfill.text.next_steps import NextStep
from fairfill.web.console.account import account_day
from fairfill.web.console.blocks import ListedBlock, Search, searchable
from fairfill.web.console.lists import Moment, lists_of, need_of_attention
from fairfill.web.console.steps import Steps
from fairfill.web.console.watch import CLUSTER_FAULTS, Snapshot, Watch
from fairfill.web.explain.document import ConsoleView, page_of, private_page_of
from fairfill.web.explain.explained import ExplainedBlock, block_of_events
from fairfill.web.figures import MoneyFormat, amount_columns
from fairfill.web.rendering import render

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # Each page states the rest of its policy itself.
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
THREADS = 8
# These say what the lists show. Every link hands them on, so that the way back leads to the same view.
_VIEW = ("date", "find", "attention", "trading", "bookings", "letters", "accounts")
_MOST_LETTERS_OF_A_BLOCK = 10


def site(watch: Watch, overdue_s: float, hosts: Collection[str] | None = None, settings: str = "") -> Flask:
    """Given `hosts`, the site answers to no other name, so no outside page can read it by DNS rebinding."""
    app, pages = Flask(__name__, static_folder=None), _Pages(watch, overdue_s, Steps(settings))
    if hosts is not None:
        app.before_request(partial(_check_host, hosts))
    app.after_request(_with_headers)
    app.register_error_handler(HTTPException, _error_page)
    app.add_url_rule("/", view_func=pages.lists)
    app.add_url_rule("/account", view_func=pages.account)
    app.add_url_rule("/statement", view_func=pages.statement)
    app.add_url_rule("/bookings.csv", view_func=pages.bookings_csv)
    app.add_url_rule("/block", view_func=pages.block)
    app.add_url_rule("/live.js", view_func=_script)
    return app


class _Pages:
    """Each request takes the watch's snapshot once, so that its page shows one moment."""

    def __init__(self, watch: Watch, overdue_s: float, steps: Steps) -> None:
        self._watch = watch
        self._overdue_s = overdue_s
        self._steps = steps
        # A block's page is slow to make, and must leave threads for the lists.
        self._explaining = threading.Semaphore(THREADS // 2)

    def lists(self) -> str:
        snapshot, search = self._watch.snapshot, Search(request.args.get("find", ""))
        lists = lists_of(snapshot, _trade_date(), search, self._moment())
        return self._live_page("console/lists.html", snapshot, lists=lists, search=search, steps=self._steps)

    def account(self) -> str:
        snapshot = self._watch.snapshot
        client, account = request.args.get("client", ""), request.args.get("account", "")
        day = account_day(snapshot.blocks.values(), client, account, _trade_date())
        if not day.dates:
            abort(404, "No block that the service holds has that client and account.")
        return self._live_page("console/account.html", snapshot, client=client, account=account, day=day)

    def statement(self) -> str:
        snapshot, search = self._watch.snapshot, Search(request.args.get("find", ""))
        blocks = _of_the_day(snapshot)
        lines = statements(
            (block.booking for block in blocks if block.booking),
            {block.row.key: block.row.waiting_for is not None for block in blocks},
        )
        lines = [line for line in lines if search.finds(searchable([line.client]))]
        totals = [total for line in lines for total in line.totals]
        return self._live_page("console/statement.html", snapshot, statements=lines, totals=totals)

    def bookings_csv(self) -> Response:
        snapshot, client, account = (
            self._watch.snapshot,
            request.args.get("client"),
            request.args.get("account"),
        )
        if snapshot.is_stale:
            abort(503, "The console cannot read Kafka, and a file could not say that it is out of date.")
        blocks = [block for block in _of_the_day(snapshot) if client in (None, block.row.key.client)]
        blocks.sort(key=lambda block: block.row.key)
        bookings = (block.booking if account is None else block.booking_for(account) for block in blocks)
        try:
            text = csv_text(cell_table(booking_rows(list(filter(None, bookings)))), decimal_comma=False)
        except Failure as failure:
            abort(422, f"There is no file: {failure}, with fairfill bookings.")
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        data = text.encode("ascii" if text.isascii() else "utf-8-sig")
        saved_as = {"Content-Disposition": f'attachment; filename="bookings-{_trade_date()}.csv"'}
        return Response(data, headers=saved_as, mimetype="text/csv")

    def block(self) -> str:
        snapshot = self._watch.snapshot
        listed = snapshot.blocks.get(BlockKey._make(request.args.get(name, "") for name in BlockKey._fields))
        if listed is None:
            abort(
                404, "The service holds no such block. For one that it has forgotten, run fairfill explain."
            )
        if not self._explaining.acquire(blocking=False):
            abort(503, "Other blocks are being explained. Try again in a moment.")
        try:
            return _explain_page(_read_block(self._watch, listed.row), self._steps_for(listed, snapshot))
        except Failure as failure:
            abort(404, f"There is no page: {failure}.")
        except CLUSTER_FAULTS as fault:
            abort(503, f"The block's records cannot be read: {self._watch.in_words(fault)}")
        finally:
            self._explaining.release()

    def _steps_for(self, block: ListedBlock, snapshot: Snapshot) -> list[NextStep]:
        """A dead letter of the block counts too, since it may be a missing fill or a rejected booking."""
        steps = self._steps.for_block(block.row, need_of_attention(block.row, self._moment()))
        own = [each for each in snapshot.letters if each.subject.key == block.row.key]
        for summary in [each for each in own if not each.acknowledgement][:_MOST_LETTERS_OF_A_BLOCK]:
            step, subject = self._steps.for_letter(summary), summary.subject
            steps.append(step._replace(cause=f"{subject.kind} {subject.id} has a dead letter: {step.cause}"))
        return steps

    def _moment(self) -> Moment:
        return Moment(date.today().isoformat(), time.time() - self._overdue_s)

    def _live_page(self, template: str, snapshot: Snapshot, **values: object) -> str:
        today, trade_date = date.today().isoformat(), _trade_date()
        return render(
            template,
            **values,
            snapshot=snapshot,
            service=self._watch.service,
            now_s=int(time.time()),
            today=today,
            trade_date=trade_date,
            dates=sorted({today, trade_date, *(key.trade_date for key in snapshot.blocks)}, reverse=True),
            query=request.args.to_dict(),
            page_asked=_page_asked,
            link=_link,
            money_in=MoneyFormat.of,
            amount_columns=amount_columns,
        )


def _check_host(hosts: Collection[str]) -> None:
    if urlsplit(f"//{request.host}").hostname not in hosts:
        abort(400, "This console listens on loopback, and answers only to localhost or its own address.")


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _error_page(fault: HTTPException) -> Response:
    # The view itself may be what is wrong with a bad request.
    back = "./" if fault.code == 400 else _link("./")
    page = render("console/error.html", title=fault.name, words=fault.description, back=back)
    return Response(page, fault.code, fault.get_headers())


def _script() -> Response:
    source = resources.files("fairfill.web") / "templates" / "console" / "live.js"
    return Response(source.read_bytes(), mimetype="text/javascript")


def _trade_date() -> str:
    try:
        return date.fromisoformat(request.args.get("date") or date.today().isoformat()).isoformat()
    except ValueError:
        abort(400, "Write a date as 2026-01-31.")


def _page_asked(name: str) -> int:
    try:
        return int(request.args.get(name) or 1)
    except ValueError:
        abort(400, "Write a page as a whole number.")


def _link(path: str, **more: object) -> str:
    view = {name: value for name in _VIEW if (value := request.args.get(name))}
    query = urlencode({name: value for name, value in (view | more).items() if value is not None})
    return f"{path}?{query}" if query else path


def _of_the_day(snapshot: Snapshot) -> list[ListedBlock]:
    trade_date = _trade_date()
    return [block for key, block in snapshot.blocks.items() if key.trade_date == trade_date]


def _read_block(watch: Watch, row: BlockSummary) -> ExplainedBlock:
    key = row.key
    evidence = Evidence(Selection(*key))
    read_topics(evidence, watch.cluster, only=key)
    if key not in evidence.trails:
        raise Failure("the block's records were deleted from the topics, or are yet to be sent again")
    trail = evidence.trails[key]
    if row.booking_id and not trail.links:
        # A recovery may have adopted the booking, and even its fills may be yet to come.
        add_adopted(evidence, adopted_bookings(watch.cluster, [key]))
        trail.may_lack_inputs |= row.waiting_for in ("fills", "order")
    read_revisions(trail, watch.cluster)
    return block_of_events(evidence, {}, watch.defaults.error_account)


def _explain_page(block: ExplainedBlock, steps: list[NextStep]) -> str:
    key, asked = block.key, request.args
    if (owner := asked.get("only")) is not None:
        return private_page_of(block, owner, with_text=asked.get("text") == "1", needs_attention=bool(steps))
    console = ConsoleView(
        block_link=partial(_link, "block", **key._asdict(), all=asked.get("all")),
        account_link=lambda name: _link("account", client=key.client, account=name, date=key.trade_date),
        lists_link=_link("./"),
        steps=steps,
        lists_all=asked.get("all") == "1",
    )
    return page_of(block, asked.get("account"), console)
