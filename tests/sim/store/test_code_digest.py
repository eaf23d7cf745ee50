"""The digest of the user's code is the same in every process, and follows every edit."""

import subprocess
import sys

import pytest

from evswarm.sim._scenario.algorithms import resolve
from evswarm.sim._store.code_digest import code_digest
from evswarm.sim._store.identity import identity
from support.algorithms import Price

FILES = {
    "script.py": """
import dataclasses, enum, functools, threading, numpy, pydantic
import mine
from evswarm.sim._store.code_digest import code_digest

JOBS = 1
NAMES, LOCK = {"a", "b", "c"}, threading.Lock()
WEIGHTS = numpy.array([0.5, 1.5])

class Sign(enum.Enum):
    DOWN = -1

class Signal(pydantic.BaseModel):
    gain: float = 2.5

@dataclasses.dataclass
class Limits:
    amps: tuple = (1, 23)

@functools.cache
def cached():
    return 101

class Mine:
    @functools.cached_property
    def step(self):
        return 102

    @property
    def size(self):
        return 103

    @staticmethod
    def cost(power=104):
        import late
        return NAMES, LOCK, WEIGHTS, Sign.DOWN, Signal(), Limits(), cached(), late, mine.cost()

print(code_digest([Mine(), functools.partial(max, 105)]))
""",
    "late.py": "def value():\n    from later import VALUE\n    return VALUE + 106\n",
    "later.py": "VALUE = 107\n",
    "mine/__init__.py": "def cost():\n    from . import inner\n    return inner.VALUE\n",
    "mine/inner.py": "VALUE = 108\n",
}
EDITS = [
    ('"c"', '"d"'),
    ("1.5]", "1.6]"),
    ("= -1", "= -2"),
    ("2.5", "2.6"),
    ("(1, 23)", "(12, 3)"),
    *((str(number), "1000") for number in range(101, 109)),
]


def digest_in(folder, old="", new="", hash_seed=0, as_typed=False):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text.replace(old, new))
    script = ["-c", (folder / "script.py").read_text()] if as_typed else ["script.py"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONHASHSEED", str(hash_seed))
        return subprocess.check_output([sys.executable, *script], cwd=folder, timeout=60)


def test_another_process_finds_the_same_digest_though_other_lines_of_the_script_change(tmp_path):
    assert digest_in(tmp_path) == digest_in(tmp_path, "JOBS = 1", "\n\nJOBS = 2", hash_seed=1)


@pytest.mark.long
def test_every_edit_to_code_or_to_a_value_that_it_reads_changes_the_digest(tmp_path):
    digests = [digest_in(tmp_path), *(digest_in(tmp_path, *edit) for edit in EDITS)]
    assert len(set(digests)) == len(digests)


@pytest.mark.long
def test_code_with_no_source_follows_a_module_that_it_has_not_yet_imported(tmp_path):
    first, same = (digest_in(tmp_path, hash_seed=seed, as_typed=True) for seed in (0, 1))
    assert first == same != digest_in(tmp_path, "106", "1000", as_typed=True)


def test_what_cannot_be_followed_equals_nothing():
    nested = []
    for _ in range(100_000):
        nested = [nested]
    assert code_digest([nested]) != code_digest([nested])


def test_an_algorithms_identity_follows_its_values():
    def identity_of(algorithm):
        return identity({"algorithm": resolve(algorithm)})

    mine = Price()
    before = identity_of(mine)
    assert before == identity_of(Price()) != identity_of("gan")
    mine.note = 1
    assert identity_of(mine) != before
