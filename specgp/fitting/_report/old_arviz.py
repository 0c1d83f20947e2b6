"""A DataTree that ArviZ 0.x, which comes with PyMC 5, takes for its own InferenceData."""

from __future__ import annotations

from typing import Any

import arviz as az
import xarray as xr


class Trace(xr.DataTree):
    """A tree whose groups, by key or by attribute, are the Datasets that ArviZ expects."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return _Group.of(item) if isinstance(item, xr.DataTree) and not item.is_root else item

    def __getattr__(self, name: str) -> Any:
        item = super().__getattr__(name)
        return _Group.of(item) if isinstance(item, xr.DataTree) else item

    @property
    def groups(self) -> _Paths:
        return _Paths(super().groups)


class _Paths(tuple[str, ...]):
    """xarray reads ``groups`` for paths, and ArviZ calls it for names."""

    def __call__(self) -> list[str]:
        return [path[1:] for path in self if path != "/"]


class _Group(xr.Dataset):
    """A node's Dataset. The node takes what is assigned, and answers for what a Dataset lacks."""

    __slots__ = ("_node",)
    _node: xr.DataTree | None

    @classmethod
    def of(cls, node: xr.DataTree) -> _Group:
        data = node.to_dataset()
        group = cls(data.data_vars, data.coords, data.attrs)
        group.encoding, group._node = data.encoding, node
        return group

    def __getattr__(self, name: str) -> Any:
        if name == "_node":
            return None  # an operation has derived this group from another
        if name.startswith("_") or name in self.variables or not hasattr(xr.DataTree, name):
            return super().__getattr__(name)
        return getattr(xr.DataTree(self) if self._node is None else self._node, name)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        self._write_back()

    def __delitem__(self, key: Any) -> None:
        super().__delitem__(key)
        self._write_back()

    def _write_back(self) -> None:
        if self._node is not None:
            self._node.dataset = self

    @property
    def attrs(self) -> dict[Any, Any]:
        return super().attrs if self._node is None else self._node.attrs

    @attrs.setter
    def attrs(self, value: Any) -> None:
        self._attrs = dict(value)
        if self._node is not None:
            self._node.attrs = value


az.InferenceData.register(Trace)
