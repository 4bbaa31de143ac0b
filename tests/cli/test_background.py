import os
import threading

import pytest

from kermack.cli.background import beside


def test_the_answer_comes_back_even_if_the_second_process_dies_or_cannot_send_it():
    here = os.getpid()
    with beside(lambda: sum(range(10))) as result:
        assert result() == 45
    with beside(lambda: os.getpid() == here or os._exit(1)) as result:
        assert result() is True
    with beside(threading.Lock) as result:
        assert not result().locked()
    with beside(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()
