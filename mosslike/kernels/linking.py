"""Compile an inner routine only as a part of the kernels that call it.

numba would optimise each routine and make its machine code, and then do both again for every
caller, though only the outermost is ever run. Skipping that saves a third of all compiling.
"""

from __future__ import annotations

from typing import Any

import numba

_NEWEST_TRIED = (0, 68)  # this rests on numba's private parts, so later releases do without it


def inner_options() -> dict[str, Any]:
    """What to add to numba's options for a routine."""
    if numba.version_info.short > _NEWEST_TRIED:
        return {}

    class Library(numba.core.codegen.JITCodeLibrary):  # type: ignore[misc]
        @property
        def codegen(self) -> Any:
            return self  # which is asked only to note an address in the machine code

        def set_env(self, *_: Any) -> None: ...

        def _optimize_final_module(self) -> None: ...

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class Compiler(numba.core.compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            state.library = Library(state.targetctx.codegen(), state.func_id.func_qualname)
            return super().define_pipelines()

    return {"pipeline_class": Compiler}
