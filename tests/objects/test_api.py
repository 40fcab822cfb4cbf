"""The public Python interface, by running the examples in its manual."""

import re

import pydicom

from dosenode import api
from dosenode.iod.phantom import Phantom, box
from tests.support.clinic import grid_gy
from tests.support.outside import CHECKOUT
from tests.support.sums import Near

MANUAL = (CHECKOUT / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_examples_run_and_write_valid_objects(tmp_path, monkeypatch, capsys):
    phantom = Phantom()
    structures = phantom.structure_set({"Lung": box(), "PTV": box()})
    plan = phantom.plan(structures)
    export = {
        "dose": phantom.dose(50, plan),
        "plan": plan,
        "structures": structures,
        "ct": phantom.ct_slice(0),
    }
    for name, ds in export.items():
        ds.save_as(tmp_path / f"{name}.dcm", enforce_file_format=True)
    monkeypatch.chdir(tmp_path)

    exec("".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), {})

    assert capsys.readouterr().out.splitlines() == [
        "50.0 Gy",
        "RADIATION_SET 30",
        "17.5 [8.0, 8.0, 2.0]",
        "[2.0, 1.75]",
        "RT Dose cannot state its algorithm.",
    ]
    for name in ("image", "annotation", "histogram", "samples", "converted"):
        assert api.validate(api.read_file(f"{name}.dcm")) == []
    for name in ("image", "converted"):
        assert grid_gy(pydicom.dcmread(f"{name}.dcm")) == Near(60)


def test_the_manual_lists_exactly_the_public_names():
    rows = re.findall(r"^\| (`.*?) \|", MANUAL.partition("## Reference")[2], re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(api.__all__)
