import threading
import warnings

import pytest

from rtsync.errors import InputError, log, said_once, speaking_of, unheard


def elsewhere(work):
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()


def test_a_name_is_put_only_before_the_messages_of_its_own_thread(caplog):
    with pytest.raises(InputError, match="^a: wrong$"), speaking_of("a"):
        log.warning("%d%% mine", 5)
        elsewhere(lambda: log.warning("theirs"))
        raise InputError("wrong")
    log.warning("after")
    assert caplog.messages == ["a: 5% mine", "theirs", "after"]


def test_other_threads_are_heard_meanwhile(caplog):
    with pytest.warns(UserWarning, match="theirs"), unheard():
        log.warning("mine")
        elsewhere(lambda: (log.warning("theirs"), warnings.warn("theirs", stacklevel=1)))
    assert caplog.messages == ["theirs"]


def test_a_message_is_said_once_for_each_name(caplog):
    with said_once():
        for name in "aab":
            with speaking_of(name):
                log.warning("flat")
        elsewhere(lambda: log.warning("a: flat"))
    assert caplog.messages == ["a: flat", "b: flat", "a: flat"]
