"""The page's HTTP server. A page keeps no state of its own, and asks for all of it anew."""

import asyncio
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import uvicorn
from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    Response,
    StreamingResponse,
)
from starlette.routing import Route

from bin_picking.errors import CellError, InputError
from bin_picking.line.commands import top_speed
from bin_picking.line.desk import Desk
from bin_picking.line.web.advice import advice_for
from bin_picking.line.web.files import CellRecords
from bin_picking.line.web.guard import Guard, read_password
from bin_picking.line.web.parts import part_of, switch_grasp
from bin_picking.outcomes import AS_ASKED, FAULTS, REFUSALS, Code

_FILES = {"/": "page.html", **{f"/{name}": name for name in ("page.css", "page.js", "engineer.js")}}
_COPIED = (
    *("activity", "recipe", "attempts", "successes", "set_aside", "picks_per_hour", "speed"),
    *("bin_fill", "tray_filled", "tray_slots", "handshake", "notice"),
)
_SHIFT = 8.0  # Hours.
MOST_CONNECTIONS = 100
T = TypeVar("T")


class _Command(BaseModel):
    name: str
    argument: int = 0


class _Switch(BaseModel):
    recipe: str
    id: str
    on: bool


class _Page:
    def __init__(self, desk: Desk, records: CellRecords) -> None:
        self._desk, self._records = desk, records
        self._picture, self._picture_id = b"", 0
        self._working = asyncio.Lock()
        desk.cell.watch_pictures(self._hear_picture)

    def routes(self) -> list[Route]:
        here = Path(__file__).parent
        return [
            *(Route(path, partial(_file, here / name)) for path, name in _FILES.items()),
            Route("/state", self._state),
            Route("/scan.jpg", self._scan),
            Route("/command", self._command, methods=["POST"]),
            Route("/report", self._report),
            Route("/failures", self._failures),
            Route("/failures/{attempt:int}.png", self._failure_picture),
            Route("/bags/{name}.zip", self._bag),
            Route("/doctor", self._doctor),
            Route("/part", self._part),
            Route("/grasp", self._switch, methods=["POST"]),
            Route("/support.zip", self._support),
        ]

    def _hear_picture(self, picture: bytes) -> None:
        self._picture, self._picture_id = picture, hash(picture) % 2**32

    def _shown(self) -> dict[str, Any]:
        desk, config = self._desk, self._desk.config()
        shown = {"state": desk.state, "control": desk.holder, "picture": self._picture_id}
        if (status := desk.cell.status) is None:
            return shown
        code, rejections = status.ending.code, Counter(status.rejections).most_common()
        return {key: getattr(status, key) for key in _COPIED} | {
            **shown,
            "recipes": list(config.recipe_numbers().items()),
            "top_speed": top_speed(config),
            "is_simulated": desk.cell.is_simulated(),
            "ending": code,
            "is_fault": code not in ("", *AS_ASKED, Code.STOPPED, Code.TRAY_FULL),
            "happened": FAULTS.get(code, "").replace("`", ""),
            "advice": advice_for(code),
            "rejections": [(count, REFUSALS.get(why, why)) for why, count in rejections],
        }

    async def _state(self, _: Request) -> Response:
        return JSONResponse(self._shown())

    async def _scan(self, _: Request) -> Response:
        return Response(self._picture, media_type="image/jpeg")

    async def _command(self, request: Request) -> Response:
        asked = _Command.model_validate_json(await request.body())
        await asyncio.to_thread(self._desk.command, "page", asked.name, asked.argument)
        return JSONResponse(self._shown())

    async def _report(self, _: Request) -> Response:
        page = await self._work(self._records.report, _SHIFT)
        return HTMLResponse(page.encode(errors="backslashreplace"))

    async def _failures(self, _: Request) -> Response:
        return JSONResponse(await self._work(self._records.failures))

    async def _failure_picture(self, request: Request) -> Response:
        picture = await self._work(self._records.picture, request.path_params["attempt"])
        return Response(picture, media_type="image/png")

    async def _bag(self, request: Request) -> Response:
        return await self._archive(partial(self._records.write_bag, request.path_params["name"]))

    async def _doctor(self, _: Request) -> Response:
        return JSONResponse(await self._work(self._records.findings))

    async def _part(self, request: Request) -> Response:
        recipe = self._desk.config().recipe(request.query_params.get("recipe", ""))
        return JSONResponse(await self._work(part_of, recipe))

    async def _switch(self, request: Request) -> Response:
        asked = _Switch.model_validate_json(await request.body())
        await self._work(switch_grasp, self._desk.config().recipe(asked.recipe), asked.id, asked.on)
        return JSONResponse({})

    async def _support(self, request: Request) -> Response:
        with_meshes = request.query_params.get("meshes") == "on"
        write = partial(self._records.write_support_file, self._shown(), with_meshes)
        return await self._archive(write)

    async def _archive(self, write: Callable[[IO[bytes]], None]) -> Response:
        file = tempfile.TemporaryFile()  # noqa: SIM115  It goes with the response.
        await self._work(write, file)
        file.seek(0)
        pieces = iter(partial(file.read, 2**20), b"")
        return StreamingResponse(pieces, media_type="application/zip")

    async def _work(self, job: Callable[..., T], *arguments: Any) -> T:
        """One at a time, since the picking needs the processor."""
        async with self._working:
            return await asyncio.to_thread(job, *arguments)


async def _file(path: Path, _: Request) -> Response:
    return FileResponse(path)


async def _refuse(_: Request, error: Exception) -> Response:
    message = "The request is not one of the page's." if type(error) is ValidationError else error
    answer = {"code": getattr(error, "code", Code.BAD_INPUT), "message": str(message)}
    return JSONResponse(answer, 409 if isinstance(error, CellError) else 400)


def page_server(desk: Desk, records: CellRecords) -> uvicorn.Server:
    line = desk.config().line
    app = Starlette(
        routes=_Page(desk, records).routes(),
        middleware=[Middleware(Guard, password=read_password(line))],
        exception_handlers=dict.fromkeys((CellError, InputError, ValidationError), _refuse),
    )
    config = uvicorn.Config(
        app,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        limit_concurrency=MOST_CONNECTIONS,
        ssl_certfile=line.certificate,
        ssl_keyfile=line.private_key,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(f"line.certificate or line.private_key is unusable: {error}") from None
    return uvicorn.Server(config)
