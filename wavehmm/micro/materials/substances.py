"""From the keys of a material and of its phases to their formulas."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavehmm.formulas import Scope, TensorFormula
from wavehmm.micro.materials.constituents import Constituent, Constituents, constant, single
from wavehmm.physics import Physics
from wavehmm.problem import Material
from wavehmm.problem.material import is_void, phase_properties, shared_properties
from wavehmm.problem.properties import Sources, among, completed
from wavehmm.runtime.errors import InputError
from wavehmm.runtime.wording import shown

_VISCOSITIES = ("bulk_viscosity", "shear_viscosity")


@dataclass(frozen=True)
class Substances:
    material: Material
    physics: Physics
    scope: Scope
    key: str

    @property
    def is_single(self) -> bool:
        """Whether the material's own formulas describe all of it."""
        shared = shared_properties(self.material, self.key)
        return not self.material.phases and bool(among(shared, self.physics.stiffness_ways))

    def single(self, allowed: Collection[str], grey_levels: np.ndarray | None = None) -> Constituents:
        sources = completed(shared_properties(self.material, self.key), {}, type(self.physics), self.key)
        members = [self._constituent(sources, allowed)]
        return Constituents(members=members, physics=self.physics, grey_levels=grey_levels)

    def phases(self, names: Sequence[Any]) -> Constituents:
        members = [
            {}
            if self._is_pore(name)
            else self._constituent(phase_properties(self.material, name, self.key), {"x"})
            for name in names
        ]
        if not any(members):
            raise InputError(
                f'All of the unit cell of {self.key} is "void". Give one of its phases as a solid.'
            )
        return Constituents(members=members, physics=self.physics, names=names)

    def likely_slips(self) -> list[str]:
        """Notices on keys of the material that every phase replaces, and on a phase's forgotten density."""
        material, key = self.material, self.key
        solids = {
            name: phase_properties(material, name, key) for name in material.phases if not self._is_pore(name)
        }
        used = {source for sources in solids.values() for source, _ in sources.values()}
        slips = [
            f"{source} has no effect, since every phase has a {name} of its own, or what replaces it."
            for name, (source, value) in shared_properties(material, key).items()
            if solids and source not in used and value != getattr(Material, name)
        ]
        unset = [name for name, each in solids.items() if each["density"] == (f"{key}.density", 1)]
        if 0 < len(unset) < len(solids):
            slips.append(
                f"{key}.phases.{unset[0]} has no density, while another phase has one, so it is taken as 1. "
                "Give it its density, also if that is 1."
            )
        return slips

    def _is_pore(self, name: Any) -> bool:
        phase = self.material.phases[name]
        return is_void(phase) and str(phase).strip() not in self.scope.parameters

    def _constituent(self, sources: Sources, allowed: Collection[str]) -> Constituent:
        tables: dict[str, TensorFormula] = {}
        for name, (key, value) in sources.items():
            if name == "quality" and isinstance(value, tuple):
                for i, part in enumerate(("quality", "s_quality")):
                    tables[part] = single(self.scope.formula(f"{key}[{i}]", value[i], allowed))
            else:
                tables[name] = self.scope.tensor(
                    key, value, allowed, self.physics.strains if name == "stiffness" else None
                )
        for name in ("beta", "attenuation", *_VISCOSITIES):
            if name in tables and tables[name].formulas[0].is_zero:
                del tables[name]
        if tables.keys() & set(_VISCOSITIES):
            tables = {name: constant(f"{self.key}.{name}", 0) for name in _VISCOSITIES} | tables
        if self.material.void is not None:
            void = self.scope.formula(f"{self.key}.void", self.material.void, allowed)
            if not void.variables and void():
                raise InputError(
                    f"{void.key} = {shown(void.text)} leaves no solid. Give a condition, like "
                    '"(y1 - 0.5)^2 + (y2 - 0.5)^2 < 0.1".'
                )
            tables |= {"void": single(void)} if void.variables else {}
        return tables
