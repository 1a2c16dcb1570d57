"""Find a newborn neutron star's rotation and spindown in the arrival times of supernova neutrinos.

    burst = pnsjax.read("events.csv")
    result = pnsjax.analyze(burst)

`__init__.pyi` lists the public names, for editors and for this module alike. They load on first use, so importing the
package is instant and changes no JAX setting.
"""

import lazy_loader

__version__ = "0.9.0"

__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "plots"]  # `import *` should not load Matplotlib


def __dir__() -> list[str]:
    return [*_names, "__version__"]
