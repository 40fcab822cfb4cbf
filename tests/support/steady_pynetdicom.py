"""Mends a race in the tests' pynetdicom peers. The node never runs the thread that has it.

A sender pauses its association's thread before each request, but goes ahead on a flag left from the last
pause. If that thread then wakes late, it takes the response and drops it, and the sender times out.
"""

import pytest
from pynetdicom.association import Association

_serve_request = Association._serve_request


def _serve_or_hand_back(association, message, context_id):
    if message.is_valid_request or association._reactor_checkpoint.is_set():
        _serve_request(association, message, context_id)
        return
    waiting = association.dimse.msg_queue
    with waiting.not_empty:
        waiting.queue.appendleft((context_id, message))
        waiting.not_empty.notify()


@pytest.fixture(scope="session", autouse=True)
def steady_pynetdicom():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Association, "_serve_request", _serve_or_hand_back)
        yield
