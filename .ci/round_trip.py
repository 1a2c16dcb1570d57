"""Read, analyse, resume, save and load one small burst, with whatever libraries are installed."""

import tempfile
from pathlib import Path

import numpy as np

import pnsjax as pj

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    times = pj.simulate(pj.Source(M=0.25), n=3000).times
    (folder / "a.ecsv").write_text("# %ECSV 1.0\n# ---\n# datatype:\n# - {name: time, unit: ms}\ntime\n")
    with open(folder / "a.ecsv", "a") as file:
        np.savetxt(file, 1e3 * times)
    burst = pj.read(folder / "a.ecsv").with_reference("13 May 2031 03:00:00")
    options = {"spin": "both", "fmax": 100, "checkpoint": folder / "nulls.npz"}
    first = pj.analyze(burst, nulls=40, fit=False, **options)
    run = pj.analyze(burst, nulls=100, chains=2, draws=300, **options)
    assert run.detected and np.array_equal(run.far.null_power[:40], first.far.null_power)
    run.save(folder / "run")
    loaded = pj.load(folder / "run")
    assert loaded.to_dict() == run.to_dict() and loaded.fit.idata["posterior"]["M"].shape == (2, 300)
    print("round trip:", loaded.title(), loaded.versions)
