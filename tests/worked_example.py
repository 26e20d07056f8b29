"""The model in CONTRIBUTING.md, loaded as the module that the page says to write."""

import re
import sys
import types

from tests.support import ROOT

[source] = re.findall(r"^```python\n(.*?)^```", (ROOT / "CONTRIBUTING.md").read_text(), re.S | re.M)
module = sys.modules[name] = types.ModuleType(name := "jaxsurv.models.exponential")
exec(compile(source, "CONTRIBUTING.md", "exec"), vars(module))
exponential = module.exponential
