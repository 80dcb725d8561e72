"""Keep the service's HTTP port busy: 20 open pages, and three programs that ask again as soon as they are answered."""

import asyncio
import json
import sys

import aiohttp

PAGES = 20


async def main(port):
    async def get(path):
        async with session.get(path) as reply:
            return await reply.read()

    async def page(number):
        cursor = ""
        await asyncio.sleep(number / PAGES)
        while True:
            cursor = json.loads(await get(f"/live?after={cursor}"))["cursor"]
            await asyncio.sleep(1)

    async def program(path):
        while True:
            await get(path)

    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", raise_for_status=True) as session:
        (event,) = json.loads(await get("/events?limit=1"))
        paths = "/metrics", "/events?limit=10000", f"/events/{event['id']}/waveforms"
        await asyncio.gather(*map(page, range(PAGES)), *map(program, paths))


asyncio.run(main(sys.argv[1]))
