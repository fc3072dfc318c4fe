"""The routes. All lie under the token, and the work of each is done on a thread, one request a phone at a time."""

import asyncio
import hashlib
import itertools
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TextIO, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from harjax.data.target import NUMBER_COLUMNS
from harjax.deploy.csv_output import write_rows
from harjax.phone import limits, motion, pages
from harjax.phone.limits import Phones, Refusal
from harjax.phone.recognition import Listener, Recognition
from harjax.phone.requests import Batch, Ending, FromPage, Named, Push, PushOptions, Recorded
from harjax.phone.sensor_logger import LoggerSession
from harjax.phone.takes import SHORTEST, Takes
from harjax.phone.workshop import Workshop
from harjax.text import tidy

log = logging.getLogger("harjax")

_LATE_SECONDS = 3  # that labels wait for a push that is missing

Parsed = TypeVar("Parsed", bound=BaseModel)


@dataclass
class _Phone:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    listener: Listener | None = None
    logger: LoggerSession | None = None
    refused: str = ""


async def _body(request: Request, kind: type[Parsed]) -> Parsed:
    """Read a request's JSON, and refuse one that is too large or too slow."""
    too_large = Refusal(413, f"A request may hold {limits.BODY_BYTES // 2**20} MB.")
    raw = bytearray()
    if int(request.headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            async for chunk in request.stream():
                raw += chunk
                if len(raw) > limits.BODY_BYTES:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Refusal(408, f"A request must arrive within {limits.BODY_SECONDS} s.") from None
    return kind.model_validate_json(raw)


class PhoneApp:
    """Without `takes` it only recognises. Labels of Sensor Logger's pushes are written to `output`."""

    def __init__(
        self, token: str, recognition: Recognition, takes: Takes | None, workshop: Workshop | None, output: TextIO
    ) -> None:
        self._token = token
        self._recognition = recognition
        self._takes = takes
        self._workshop = workshop
        self._output = output
        self._phones = Phones(_Phone)
        self._files = {"": pages.page(), **pages.scripts()}
        self._headed = False  # the CSV of Sensor Logger's labels has its header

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
            answer = Refusal(507, f"The server cannot write ({error.strerror}).", passing=True)
        except Exception:
            log.exception("A request failed.")
            answer = Refusal(500, "The server failed. Reload this page, and try again.")

        if isinstance(answer, Refusal) and request.method == "GET" and not request.url.path.endswith("/state"):
            answer = pages.refusal_page(answer)
        elif isinstance(answer, Refusal):
            answer = JSONResponse({"error": str(answer), "passing": answer.passing}, answer.status, pages.HEADERS)
        elif not isinstance(answer, Response):
            answer = JSONResponse(answer, headers=pages.HEADERS)
        await answer(scope, receive, send)

    async def _answer(self, request: Request) -> Any:
        """Check the token, and give the route's response, or what to send as JSON."""
        token, _, route = request.scope["path"][1:].partition("/")
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            raise Refusal(403, "This address is wrong, or was revoked. Scan the code in the server's terminal again.")
        match request.method, route.strip("/"):
            case "GET", name if name in self._files:
                return self._files[name]
            case "GET", "model.wasm":
                return Response(self._package()["model.wasm"], headers=pages.HEADERS, media_type="application/wasm")
            case "GET", "model.zip":
                return await run_in_threadpool(pages.zipped, self._package())
            case "GET", "state":
                return await run_in_threadpool(self._state, tidy(request.query_params.get("subject", "")))
            case "POST", "record":
                recorded = await _body(request, Recorded)
                return await self._in_turn(recorded.phone, self._record, recorded)
            case "POST", "end":
                ending = await _body(request, Ending)
                end = partial(self._saving().end, ending.take, ending.until)
                return await self._in_turn(ending.phone, self._change, end)
            case "POST", "restore":
                named = await _body(request, Named)
                return await self._in_turn(named.phone, self._change, partial(self._saving().restore, named.take))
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
                options = PushOptions.model_validate(dict(request.query_params))
                push = await _body(request, Push)
                session = hashlib.sha256(repr([push.deviceId, push.sessionId, options]).encode()).hexdigest()[:16]
                return await self._in_turn(session, self._pushed, session, options, push)
        raise Refusal(404, "There is no such page. Open the address in the terminal, or POST to ADDRESS/push.")

    async def _in_turn(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        """Do a phone's work on a thread, after its earlier requests."""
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
        training = self._workshop and self._workshop.state()
        recogniser = self._recognition.current
        takes = self._takes and self._takes.of(subject)
        return {"model": recogniser and recogniser.described(), "takes": takes, "training": training}

    def _package(self) -> dict[str, bytes]:
        recogniser = self._recognition.current
        if not (recogniser and recogniser.package):
            raise Refusal(404, "There is no model to download. Go back, and train one.")
        return recogniser.package

    def _saving(self) -> Takes:
        if not self._takes:
            raise Refusal(409, "The server keeps no takes at present.", passing=True)
        return self._takes

    def _record(self, _: _Phone, batch: Recorded) -> dict[str, Any]:
        self._saving().add(batch.take, batch.subject, batch.label, batch.rows())
        return {}

    def _change(self, _: _Phone, change: Callable[[], bool]) -> dict[str, Any]:
        """End, discard or restore a take. The model follows, if that take is a correction."""
        kept = change()
        if self._workshop:
            self._workshop.teach()
        return {"kept": kept}

    def _train(self, _: _Phone, cancels: bool) -> dict[str, Any]:
        if not self._workshop:
            raise Refusal(409, "This server keeps no takes, so it cannot train.")
        if cancels:
            self._workshop.cancel()
        else:
            self._workshop.train()
        return {}

    def _correct(self, phone: _Phone, batch: Recorded) -> dict[str, Any]:
        """Keep the seconds as a take, and teach them to the model. A request that comes twice does so once."""
        takes = self._saving()
        recogniser = self._recognition.current
        if not (recogniser and self._workshop) or recogniser.problem or not recogniser.has_classes:
            raise Refusal(409, "There is no model that could be corrected. Train one first.")
        rows = batch.rows()
        if motion.seconds(rows[:, 0]) < SHORTEST:
            raise Refusal(400, "That was too brief to learn from. Keep moving for a few seconds, and try again.")
        self._workshop.add_correction(batch.take, rows)
        takes.add(batch.take, batch.subject, batch.label, rows)
        return self._change(phone, partial(takes.end, batch.take, rows[-1, 0]))

    def _hear(self, phone: _Phone, rows: np.ndarray, patience: float, ending: bool = False) -> dict[str, Any]:
        """Label a phone's rows with the current model, and give the answer to send."""
        recogniser = self._recognition.current
        if not recogniser:
            raise Refusal(409, "There is no model yet. Train one first.")
        if not phone.listener or phone.listener.recogniser is not recogniser:
            phone.listener = Listener(recogniser, patience)
        heard = phone.listener.hear(rows) + (phone.listener.end() if ending else [])
        if recogniser.model.unit == "sample":  # the last of each run of equal answers says enough
            heard = [list(run)[-1] for _, run in itertools.groupby(heard, lambda label: label[1])]
        labels = [(float(time), *answer) for time, *answer in heard]
        return {"labels": labels, "samples": phone.listener.samples, "warning": phone.listener.warning}

    def _recognise(self, phone: _Phone, batch: Batch) -> dict[str, Any]:
        return self._hear(phone, batch.rows(), 0, batch.ending)

    def _pushed(self, phone: _Phone, session: str, options: PushOptions, push: Push) -> dict[str, Any]:
        """Record or label one push from Sensor Logger."""
        recogniser = self._recognition.current
        names = options.subject and options.label and (options.subject, options.label)
        if self._takes and not names and (options.label or not recogniser):
            raise Refusal(400, "To record, push to ADDRESS/push?subject=NAME&label=ACTIVITY.")
        phone.logger = phone.logger or LoggerSession(options, recogniser.place if recogniser else None)
        rows = phone.logger.rows(push.payload)
        if self._takes and names:
            self._takes.add(session, *names, rows, phone.logger.place or "")
        if not recogniser:
            return {}
        answer = self._hear(phone, rows, _LATE_SECONDS)
        lines = [(*label, options.subject or session[:6]) for label in answer["labels"]]
        if lines and not self._headed:
            self._headed = True
            columns = NUMBER_COLUMNS if recogniser.model.target else ("label", "confidence")
            lines.insert(0, ("time", *columns, "subject"))
        write_rows(lines, self._output)
        return answer
