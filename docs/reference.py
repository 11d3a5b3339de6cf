"""Build the library's reference from its docstrings: python docs/reference.py FOLDER."""

import sys
from pathlib import Path

import pdoc

import graphpoison

# The public names load on first use, and pdoc lists only what a module already holds.
vars(graphpoison).update({name: getattr(graphpoison, name) for name in graphpoison.__all__})
for public in (
    kind for kind in vars(graphpoison).values() if isinstance(kind, type) and hasattr(kind, "fit")
):
    for method in ("fit", "predict", "score"):  # their shared base is not public, so each shows its own
        setattr(public, method, getattr(public, method))
    for name in [name for name in vars(public) if name.startswith("set_")]:  # scikit-learn's metadata routing
        delattr(public, name)
pdoc.render.configure(docformat="numpy", show_source=False, search=False)
module = pdoc.doc.Module(graphpoison)
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)
page = folder / "graphpoison.html"
page.write_text(pdoc.render.html_module(module, {"graphpoison": module}), encoding="utf-8")
print(page)
