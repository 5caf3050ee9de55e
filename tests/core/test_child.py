from drivers.runtime.child import Child

ECHO = """
import sys
def echo(parent):
    parent.answer(sys.stdin.read())
    parent.answer(parent.receive())
"""


def test_a_childs_standard_input_is_not_its_parents_pipe(tmp_path, monkeypatch):
    (tmp_path / "echoing.py").write_text(ECHO)
    monkeypatch.syspath_prepend(tmp_path)
    child = Child("echoing:echo")
    child.send("hello")
    child.process.stdin.close()
    assert (child.answer(), child.answer()) == ("", "hello")
    child.close()
