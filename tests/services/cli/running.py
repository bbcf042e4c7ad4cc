"""Run the `combex` command in this process, which spares each test the imports."""

import json
import sys
from typing import NamedTuple

import pytest

from combex_services.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def markets(self):
        assert self.status == 0, self.err
        return json.loads(self.out)["markets"]


def combex(capsys, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["combex", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
    return Outcome(ended.value.code or 0, *capsys.readouterr())
