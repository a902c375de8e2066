"""What a test expects to be said: a cause with some of its values, or a fact such as a file's name in the text."""

from contextlib import contextmanager
from unittest.mock import patch

import pytest

from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import _plain as plain
from bids_clustcorr._messages import unfolded


class Cause:
    def __init__(self, cause, /, **values):
        self.wanted = Finding(cause, "", values={name: plain(value) for name, value in values.items()})

    def __repr__(self):
        return repr(self.wanted)

    def is_in(self, message):
        return any(
            inner.cause == self.wanted.cause and self.wanted.values.items() <= inner.values.items()
            for inner in unfolded(message)
        )


def tells(message, expected):
    """Whether a message, or the one that an error holds, has the cause or the fact."""
    message = getattr(message, "message", message)
    if isinstance(expected, Cause):
        return expected.is_in(message)
    return expected in str(message)


@contextmanager
def heard():
    """Collect every message that is put into words."""
    messages, make = [], Finding.__init__

    def record(message, *arguments, **keywords):
        make(message, *arguments, **keywords)
        if message.fact:
            messages.append(message)

    with patch.object(Finding, "__init__", record):
        yield messages


@contextmanager
def refused(kind, expected):
    """As `pytest.raises`, with a `Cause` or with a pattern for a fact."""
    with pytest.raises(kind, match=None if isinstance(expected, Cause) else expected) as caught:
        yield caught
    assert not isinstance(expected, Cause) or tells(caught.value, expected), repr(caught.value.message)


@contextmanager
def warned(expected):
    """As `pytest.warns`, with a `Cause`."""
    with heard() as messages, pytest.warns(UserWarning) as caught:
        yield caught
    assert any(map(expected.is_in, messages)), messages
