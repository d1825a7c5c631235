import sys
from types import SimpleNamespace

import pytest

from xsfa._progress import progress_bar


@pytest.mark.parametrize("in_notebook", [False, True])
def test_a_bar_keeps_off_a_notebooks_stderr_and_a_scripts_stdout(in_notebook, monkeypatch, capsys):
    progress_bar("", 1, False).close()  # tqdm chooses its kind of bar on import
    shell = SimpleNamespace(kernel=object()) if in_notebook else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    progress_bar("Fitting", 3, True).close()
    out, err = capsys.readouterr()
    assert ("Fitting" in out, "Fitting" in err) == (in_notebook, not in_notebook)
