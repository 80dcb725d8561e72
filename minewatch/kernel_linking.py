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
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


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
    """The code of one function. If Python calls it, that of all its callees joins it."""

    _is_part = False

    @property
    def codegen(self) -> Any:
        # A part has no machine code in which to note where its Python globals are, and it needs none.
        return SimpleNamespace(set_env=lambda *_: None) if self._is_part else self._codegen

    def get_pointer_to_function(self, name: str) -> Any:
        return 0 if self._is_part else super().get_pointer_to_function(name)

    def finalize(self) -> None:
        if any(function.name.startswith(_ENTRY_FROM_PYTHON) for function in self._final_module.functions):
            self._link_callees_into(self._final_module)
            self._linking_libraries: list[Any] = []
            super().finalize()
        else:
            self._is_part = self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For other code in the process, which shares numba's versions of numpy's functions and needs them whole."""
        module = super()._get_module_for_linking()
        if self._is_part:
            self._link_callees_into(module := module.clone())
        return module

    def _link_callees_into(self, module: Any) -> None:
        """Each once, and after all of its callers, because LLVM leaves out a function that nothing calls yet."""
        callees_first: dict[Any, Any] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in library._linking_libraries if getattr(library, "_is_part", False) else ():
                    visit(callee)
                callees_first[library] = JITCodeLibrary._get_module_for_linking(library)

        for library in self._linking_libraries:
            visit(library)
        for code in reversed(callees_first.values()):
            module.link_in(code, preserve=True)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # With no caller outside, LLVM may drop a function's unused arguments, or merge it into its one caller.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_NUMBAS_OWN):
                function.linkage = Linkage.internal
        super()._optimize_final_module()
