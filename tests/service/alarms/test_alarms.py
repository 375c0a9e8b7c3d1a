import asyncio
from datetime import timedelta

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from pumpwright.drivers.storage.records import AlarmRecord
from pumpwright.models.errors import InputError
from pumpwright.service.alarms.board import AlarmBoard, Condition
from pumpwright.service.alarms.webhook import Webhook
from tests.support.rig import START, Rig
from tests.support.sites import make_site

LOW = Condition("low", "T", "warning", "Low.")
HOOK = '[alarms]\nwebhook_url_env = "TEST_HOOK"'


def changes(board, conditions_at, seconds):
    """Each change as its time, and whether it was a raise."""
    return [
        (now, alarm.cleared is None)
        for now in range(0, seconds, 10)
        for alarm in board.update(conditions_at(now), START + timedelta(seconds=now), now)
    ]


def test_a_flickering_cause_is_one_alarm():
    found = changes(AlarmBoard(120), lambda now: [LOW] * (now < 600 and now % 20 == 0), 1000)
    assert found == [(0, True), (700, False)]


def test_an_alarm_that_keeps_coming_back_is_held_longer():
    found = changes(AlarmBoard(120), lambda now: [LOW] * (now % 600 == 0), 86_400)
    assert sum(raised for _, raised in found) == 4


def test_a_delayed_alarm_needs_an_unbroken_cause():
    slow = LOW._replace(delay_s=30)
    found = changes(AlarmBoard(120), lambda now: [slow] * (now != 20), 100)
    assert found == [(60, True)]


def test_an_alarm_that_grows_graver_is_raised_again():
    board = AlarmBoard(120)
    found = changes(
        board, lambda now: [LOW._replace(severity="critical") if now >= 50 else LOW], 90
    )
    assert (found, board.summary) == ([(0, True), (50, True)], 3)


async def test_a_restart_neither_repeats_nor_forgets_an_alarm(tmp_path):
    async with Rig(tmp_path) as rig:
        rig.forced["P1_fault"] = 1.0
        await rig.run(3)
        await rig.restart()
        await rig.run(3)
        rig.forced["P1_fault"] = 0.0
        await rig.restart()
        await rig.run(15)
        records = rig.daemon.journal.records(AlarmRecord)
        assert [(r.name, r.active) for r in records] == [("fault", True), ("fault", False)]
        assert rig.values["alarms"] == 0


async def test_the_webhook_retries_and_keeps_its_url_secret(tmp_path, monkeypatch):
    posts = asyncio.Queue()
    statuses = [503]

    async def receive(request):
        posts.put_nowait(await request.json())
        return web.Response(status=statuses.pop() if statuses else 200)

    app = web.Application()
    app.router.add_post("/s3cret", receive)
    async with TestServer(app, host="127.0.0.1") as server:
        monkeypatch.setenv("TEST_HOOK", str(server.make_url("/s3cret")))
        async with Rig(tmp_path, HOOK) as rig, asyncio.timeout(60):
            rig.forced |= {"P1_fault": 1.0, "P2_remote": 0.0}  # the second is only for information
            await rig.run()
            first = await posts.get()
            while "webhook" not in rig.alarms:
                await rig.run(cycle_s=0.01)
            assert await posts.get() == first
            assert (first["name"], first["where"], first["cleared"]) == ("fault", "P1", None)
            assert "s3cret" not in str(rig.daemon.status.alarms)


def test_a_webhook_without_a_url_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("TEST_HOOK", raising=False)
    with pytest.raises(InputError, match="TEST_HOOK"):
        Webhook(make_site(tmp_path, HOOK), "TEST_HOOK")
