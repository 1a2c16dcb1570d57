"""The words that options accept. Type checkers, the checks at run time and the command line all read them here."""

from typing import Literal

# Each kind of track is the package of that name in `detect/`.
TrackName = Literal["constant", "spindown", "spinup", "free"]
Spin = Literal[TrackName, "both", "any"]
Statistic = Literal["score", "paper"]
TrendName = Literal["auto", "powerlaw"]
LostTime = Literal["remove", "keep"]
Harmonics = int | Literal["auto"]
Detrend = Literal["powerlaw", 2, 3, 4, 5]
Method = Literal["simulate", "analytic", "importance"]
FitMethod = Literal["nuts", "svi"]
PulseName = Literal["sinusoid", "harmonics", "hotspot", "coldspot"]
FitProfile = Literal[PulseName, "spots"]

StarName = Literal["steady-200ms", "magnetar-50ms", "magnetar-200ms", "magnetar-400ms"]
ProfileName = Literal["sin2", "square", "mixed", "hotspot"]
SiteName = Literal["super-k", "hyper-k", "juno", "dune", "icecube", "km3net"]

FileFormat = Literal["table", "nuance", "ratpac", "snews", "fits", "npy", "npz", "hdf5", "root"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d", "day", "days", "mjd", "jd"]
TimeScale = Literal["utc", "tai", "tt", "gps"]
DateOrder = Literal["dmy", "mdy"]
EnergyUnit = Literal["eV", "keV", "MeV", "GeV"]
BinTime = Literal["start", "centre", "center", "end"]
DecimalMark = Literal[".", ","]
