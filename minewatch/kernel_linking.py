"""Optimise a kernel once, together with all that it calls. This and `kernel_cache` use numba's private parts.

numba optimises each function and turns it into machine code, and does both again in each of its callers, and in
theirs. That is half of its time. Here a function that Python does not call is only a part to be linked.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary

_ENTRY_FROM_PYTHON = "_ZN7cpython"
_NUMBAS_OWN = "_ZN"
# The compiler makes millions of objects that last. At Python's usual 700, searching them takes a tenth of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def linking_whole_kernels(codegen: Any) -> Iterator[None]:
    """Hold numba's compiler lock meanwhile, so that other code in the process is compiled as usual."""
    usual, thresholds = codegen._library_class, gc.get_threshold()
    codegen._library_class = _Library
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        codegen._library_class = usual
        gc.set_threshold(*thresholds)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """The code of one function, and of those that it calls."""

    _is_part = False

    @property
    def codegen(self) -> Any:
        # A part has no machine code in which to note where its Python globals are, and it needs none.
        return SimpleNamespace(set_env=lambda *_: None) if self._is_part else self._codegen

    def get_pointer_to_function(self, name: str) -> Any:
        return 0 if self._is_part else super().get_pointer_to_function(name)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        functions = list(self._final_module.functions)
        self._is_part = not any(function.name.startswith(_ENTRY_FROM_PYTHON) for function in functions)
        if self._is_part:
            return
        for function in functions:
            # With no caller outside, LLVM may drop a function's unused arguments, or merge it into its one caller.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_NUMBAS_OWN):
                function.linkage = Linkage.internal
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_part:
            self._finalized = True
        else:
            super()._finalize_final_module()
