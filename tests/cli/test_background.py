import os
import threading

import pytest

from kermack.cli.background import in_background


def test_the_answer_comes_back_even_if_the_second_process_dies_or_cannot_send_it():
    here = os.getpid()
    with in_background(lambda: sum(range(10))) as result:
        assert result() == 45
    with in_background(lambda: os.getpid() == here or os._exit(1)) as result:
        assert result() is True
    with in_background(threading.Lock) as result:
        assert not result().locked()
    with in_background(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()
