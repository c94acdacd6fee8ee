"""The board's frame parser and the host's, on arbitrary bytes and splits."""

import ast
import random
from itertools import pairwise

from helpers.common import ROOT, micropython
from hypothesis import given
from hypothesis import strategies as st

from designer.trusted.export.strip import shrink
from firmware.ql_frame import SYNC, VERSION, Frame
from host_bridge.frames import Decoder, Message, encode

WORDS = 4
BOARD_PARSER = f"""
def parse(stream):
    frame, found = Frame({WORDS}), []
    for byte in stream:
        if frame.feed(byte):
            found.append((frame.kind(), frame.get(-1), frame.sequence(), tuple(map(frame.get, range(frame.words())))))
    return found
"""
FLUSH = bytes(64)  # settles a false start, behind which a real frame may wait
word = st.integers(-(2**30), 2**30 - 1)
message = st.builds(
    Message,
    st.integers(0, 255),
    st.integers(0, 2**30 - 1),
    st.integers(0, 65535),
    st.lists(word, max_size=WORDS).map(tuple),
)
false_start = st.builds(lambda kind, words: bytes([SYNC, VERSION, kind, words]), st.integers(0, 255), st.integers(0, 6))
cut_short = st.builds(lambda sent, size: encode(*sent)[:size], message, st.integers(1, 9))
noise = st.lists(st.binary(max_size=30) | false_start | cut_short, max_size=3).map(b"".join)


def on_board(stream):
    scope = {"Frame": Frame}
    exec(BOARD_PARSER, scope)
    return scope["parse"](stream)


def on_host(stream, cuts=()):
    decoder, edges = Decoder(WORDS), [0, *sorted(cuts), None]
    found = [found for start, end in pairwise(edges) for found in decoder.feed(stream[start:end])]
    assert 0 < decoder.missing(WORDS) <= 12 + 4 * WORDS
    return found


@given(message)
def test_both_ends_write_the_same_bytes(sent):
    frame = Frame(len(sent.words), sent.design)
    for index, value in enumerate(sent.words):
        frame.put(index, value)
    assert frame.seal(sent.kind, sent.sequence) == encode(*sent)


@given(st.lists(st.tuples(noise, message), max_size=5), st.lists(st.integers(0, 400), max_size=12))
def test_every_frame_is_found_among_noise_however_the_stream_is_split(parts, cuts):
    stream = b"".join(before + encode(*sent) for before, sent in parts) + FLUSH
    assert on_host(stream, cuts) == on_board(stream) == [sent for _, sent in parts]


@given(st.binary(max_size=300) | noise, st.lists(st.integers(0, 300), max_size=12))
def test_arbitrary_bytes_are_read_alike(stream, cuts):
    assert on_host(stream + FLUSH, cuts) == on_board(stream + FLUSH)


@given(message, st.data())
def test_a_damaged_frame_is_dropped(sent, data):
    frame = bytearray(encode(*sent))
    frame[data.draw(st.integers(0, len(frame) - 1))] ^= data.draw(st.integers(1, 255))
    assert on_host(bytes(frame) + FLUSH) == on_board(frame + FLUSH) == []


def test_micropython_finds_the_same_frames(tmp_path):
    rng, sent, stream = random.Random(0), [], b""
    for sequence in range(1500):
        words = tuple(rng.choice([-(2**30), 2**30 - 1, rng.randint(-999, 999)]) for _ in range(rng.randint(0, WORDS)))
        sent.append(Message(rng.randrange(256), rng.getrandbits(30), sequence, words))
        frame = encode(*sent[-1])
        stream += rng.choice([b"", rng.randbytes(rng.randrange(40)), frame[: rng.randrange(10)], frame[:2] * 9]) + frame
    (tmp_path / "stream").write_bytes(stream + FLUSH)
    source = shrink((ROOT / "firmware" / "ql_frame.py").read_text(encoding="utf-8"), {})
    printed = micropython(tmp_path, source + BOARD_PARSER + "print(parse(open('stream', 'rb').read()))")
    assert ast.literal_eval(printed) == on_host(stream + FLUSH, rng.sample(range(len(stream)), 3000)) == sent
