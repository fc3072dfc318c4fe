"""The routes. All lie under the token, and the work of each is done on a thread, one request a phone at a time."""

import asyncio
import base64
import hashlib
import itertools
import logging
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any, TextIO, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import Receive, Scope, Send

from harjax.deploy.csv_output import write_rows
from harjax.deploy.model import open_model
from harjax.phone import limits, motion
from harjax.phone.limits import Phones, Refusal
from harjax.phone.recognition import Listener, Recogniser
from harjax.phone.requests import Batch, Ending, FromPage, Named, Push, PushOptions, Recorded
from harjax.phone.sensor_logger import LoggerSession
from harjax.phone.takes import SHORTEST, Takes
from harjax.phone.workshop import Workshop
from harjax.text import tidy

log = logging.getLogger("harjax")

_HEADERS = {"Cache-Control": "no-store", "Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}
_LATE_SECONDS = 3  # that labels wait for a push that is missing

Parsed = TypeVar("Parsed", bound=BaseModel)


@dataclass
class _Phone:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    listener: Listener | None = None
    logger: LoggerSession | None = None
    refused: str = ""


def _page() -> HTMLResponse:
    """One document, whose policy lets it run its own style and script and reach only this server."""
    folder = resources.files("harjax.phone") / "page"
    html, policy = (folder / "index.html").read_text("utf-8"), "default-src 'none'; connect-src 'self'; img-src data:"
    for tag, file in (("style", "page.css"), ("script", "page.js")):
        code = (folder / file).read_text("utf-8")
        html = html.replace(f"<{tag}></{tag}>", f"<{tag}>{code}</{tag}>")
        policy += f"; {tag}-src 'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"
    return HTMLResponse(html, headers=_HEADERS | {"Content-Security-Policy": f"{policy}; frame-ancestors 'none'"})


async def _body(request: Request, kind: type[Parsed]) -> Parsed:
    too_large, raw = Refusal(413, f"A request may hold {limits.BODY_BYTES // 2**20} MB."), bytearray()
    if int(request.headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            async for chunk in request.stream():
                if len(raw := raw + chunk) > limits.BODY_BYTES:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, f"A request must arrive within {limits.BODY_SECONDS} s.") from None
    return kind.model_validate_json(raw)


def _refusal_page(refusal: Refusal) -> HTMLResponse:
    html = (resources.files("harjax.phone") / "page/refused.html").read_text("utf-8")
    policy = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return HTMLResponse(html.replace("<p></p>", f"<p>{escape(str(refusal))}</p>"), refusal.status, _HEADERS | policy)


class PhoneApp:
    """`budget` is the seconds of the page's training, and `modules` are the user's own in the first model."""

    def __init__(
        self,
        token: str,
        recogniser: Recogniser | None,
        takes: Takes | None,
        output: TextIO,
        budget: float = 60,
        modules: Sequence[str] = (),
    ) -> None:
        self._token = token
        self._recogniser = recogniser
        self._takes = takes
        self._output = output
        self._modules = list(modules)
        self.workshop = takes and Workshop(takes, budget, modules, self._adopt)
        self._phones = Phones(_Phone)
        self._page = _page()
        self._headed = False  # the CSV of Sensor Logger's labels has its header
        self._corrected: set[str] = set()

    def _adopt(self, run: Path) -> None:
        self._recogniser = Recogniser(open_model(run, self._modules))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            answer = await self._answer(request)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"][:3]))
            answer = Refusal(400, f"{where or 'The body'}: {first['msg'].removeprefix('Value error, ')}.")
        except Refusal as error:
            answer = error
        except OSError as error:
            answer = Refusal(507, f"The server cannot write the recording ({error.strerror}).", passing=True)
        except Exception:
            log.exception("A request failed.")
            answer = Refusal(500, "The server failed. Its terminal says why. Reload this page, and try again.")

        if isinstance(answer, Refusal) and request.method == "GET" and not request.url.path.endswith("/state"):
            answer = _refusal_page(answer)
        elif isinstance(answer, Refusal):
            answer = JSONResponse({"error": str(answer), "passing": answer.passing}, answer.status, _HEADERS)
        await (answer if isinstance(answer, Response) else JSONResponse(answer, headers=_HEADERS))(scope, receive, send)

    async def _answer(self, request: Request) -> Any:
        token, _, route = request.scope["path"][1:].partition("/")
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            raise Refusal(403, "This address is wrong, or was revoked. Scan the code in the server's terminal again.")
        match request.method, route.strip("/"):
            case "GET", "":
                return self._page
            case "GET", "state":
                return await run_in_threadpool(self._state, tidy(request.query_params.get("subject", "")))
            case "POST", "record":
                recorded = await _body(request, Recorded)
                return await self._in_turn(recorded.phone, self._record, recorded)
            case "POST", "end":
                ending = await _body(request, Ending)
                return await self._in_turn(
                    ending.phone, lambda _: {"kept": self._saving().end(ending.take, ending.until)}
                )
            case "POST", "restore":
                named = await _body(request, Named)
                return await self._in_turn(named.phone, lambda _: {"kept": self._saving().restore(named.take)})
            case "POST", "recognise":
                batch = await _body(request, Batch)
                return await self._in_turn(batch.phone, self._recognise, batch)
            case "POST", "correct":
                recorded = await _body(request, Recorded)
                return await self._in_turn(recorded.phone, self._correct, recorded)
            case "POST", "train" | "cancel" as action:
                asking = await _body(request, FromPage)
                return await self._in_turn(asking.phone, self._train, action == "cancel")
            case "POST", "push":
                options, push = PushOptions.model_validate(dict(request.query_params)), await _body(request, Push)
                session = hashlib.sha256(repr([push.deviceId, push.sessionId, options]).encode()).hexdigest()[:16]
                return await self._in_turn(session, self._pushed, session, options, push)
        raise Refusal(404, "There is no such page. Open the address in the terminal, or POST to ADDRESS/push.")

    async def _in_turn(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        phone = self._phones.admit(name)
        async with phone.turn:
            try:
                return await run_in_threadpool(work, phone, *arguments)
            except Refusal as error:
                if phone.refused != str(error):  # the app does not show why
                    log.warning("A phone was refused: %s", error)
                phone.refused = str(error)
                raise

    def _state(self, subject: str) -> dict[str, Any]:
        own = self._recogniser
        model = own and {
            "name": own.model._folder.path.name,
            "classes": own.model.classes,
            "unknown": own.model._runtime.novelty and own.model._runtime.names[-1],
            "unit": own.model.unit,
            "problem": own.problem,
        }
        training = self.workshop and self.workshop.state()
        return {"model": model, "takes": self._takes and self._takes.of(subject), "training": training}

    def _saving(self) -> Takes:
        if not self._takes:
            raise Refusal(409, "The server saves nothing. Start it with --save FOLDER.", passing=True)
        return self._takes

    def _record(self, _: _Phone, batch: Recorded) -> dict[str, Any]:
        self._saving().add(batch.take, batch.subject, batch.label, batch.rows())
        return {}

    def _train(self, _: _Phone, cancels: bool) -> dict[str, Any]:
        if not self.workshop:
            raise Refusal(409, "The server has no takes to train on. Start it with --save FOLDER.")
        (self.workshop.cancel if cancels else self.workshop.train)()
        return {}

    def _correct(self, _: _Phone, batch: Recorded) -> dict[str, Any]:
        """Keep the seconds as a take, and fine-tune the model on them. A request that comes twice does so once."""
        recogniser = self._recogniser
        if not (recogniser and self._takes and self.workshop):
            raise Refusal(409, "A correction needs a model, and a server that was started with --save FOLDER.")
        rows = batch.rows()
        if motion.seconds(rows[:, 0]) < SHORTEST:
            raise Refusal(400, "That was too brief to learn from. Keep moving for a few seconds, and try again.")
        if batch.take not in self._corrected:
            self._takes.add(batch.take, batch.subject, batch.label, rows)
            try:
                self.workshop.tune(recogniser.model._folder.path, recogniser.as_table(rows, batch.subject, batch.label))
            except Refusal as error:
                raise Refusal(error.status, f"Those seconds are kept as a take. {error}") from None
            self._corrected.add(batch.take)
        return {}

    def _hear(self, phone: _Phone, rows: np.ndarray, patience: float, ending: bool = False) -> dict[str, Any]:
        if not self._recogniser:
            raise Refusal(409, "The server has no model. Train one, or start it with a RUN.")
        if not phone.listener or phone.listener.recogniser is not self._recogniser:
            phone.listener = Listener(self._recogniser, patience)
        heard = phone.listener.hear(rows) + (phone.listener.end() if ending else [])
        if self._recogniser.unit.has_moments:  # the last of each run of equal labels says enough
            heard = [list(run)[-1] for _, run in itertools.groupby(heard, lambda each: each.label)]
        labels = [(float(time), label, confidence) for time, label, confidence in heard]
        return {"labels": labels, "samples": phone.listener.samples, "warning": phone.listener.warning}

    def _recognise(self, phone: _Phone, batch: Batch) -> dict[str, Any]:
        return self._hear(phone, batch.rows(), 0, batch.ending)

    def _pushed(self, phone: _Phone, session: str, options: PushOptions, push: Push) -> dict[str, Any]:
        names = options.subject and options.label and (options.subject, options.label)
        if self._takes and not names and (options.label or not self._recogniser):
            raise Refusal(400, "To record, push to ADDRESS/push?subject=NAME&label=ACTIVITY.")
        phone.logger = phone.logger or LoggerSession(options, self._recogniser.place if self._recogniser else None)
        rows = phone.logger.rows(push.payload)
        if self._takes and names:
            self._takes.add(session, *names, rows, phone.logger.place or "")
        if not self._recogniser:
            return {}
        answer = self._hear(phone, rows, _LATE_SECONDS)
        if lines := [(*label, options.subject or session[:6]) for label in answer["labels"]]:
            header, self._headed = [("time", "label", "confidence", "subject")] * (not self._headed), True
            write_rows([*header, *lines], self._output)
        return answer
