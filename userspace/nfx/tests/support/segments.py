"""Usage: segments.py produce|consume. Stock python-ndn applications, which scripts/install-deps provides."""
import asyncio
import os
import random
import sys

from ndn import appv2, encoding, security
from ndn.transport.stream_face import UnixFace

SEGMENTS = 200
app = appv2.NDNApp(face=UnixFace(os.environ["NFX_APP_SOCKET"]))


def content(name):
    return random.Random(encoding.Name.to_str(name)).randbytes(8000)


async def produce():
    signer = security.DigestSha256Signer()
    app.attach_handler("/film", lambda name, _, reply, __: reply(app.make_data(name, content(name), signer)))
    assert await app.register("/film")
    print("registered", flush=True)


async def fetch(segment):
    name, received, _ = await app.express(f"/film/seg={segment}", appv2.pass_all, lifetime=20_000)
    return bytes(received) == content(name)


async def consume():
    right = 0
    for start in range(0, SEGMENTS, 20):
        right += sum(await asyncio.gather(*map(fetch, range(start, start + 20))))
    print(f"{right} segments of 8000 bytes are right")
    app.shutdown()


app.run_forever(produce() if sys.argv[1] == "produce" else consume())
