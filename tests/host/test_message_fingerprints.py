from tests.support import run_python

# BanditPyLib's own classes name their module so, and therefore pass for the user's.
SCRIPT = """
from banditpylib_risk._host import Actions, Feedback
from banditpylib_risk._support.fingerprints import Hasher
Actions.__module__ = Feedback.__module__ = "data_pb2"
print(Hasher()(Actions).hex(), Hasher()(Feedback).hex())
"""


def test_messages_get_a_lasting_fingerprint_under_pure_python_protobuf():
    first, second = (
        run_python("-c", SCRIPT, PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION="python").stdout.split()
        for _ in range(2)
    )
    assert first == second
    assert first[0] != first[1]
