"""The settings of a simulation study, and what its presets stand for."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from qdesn import limits
from qdesn.inference.settings import MCMC, VB
from qdesn.settings import Seed, Settings

CASES = {
    "single": ("gaussian", "laplace", "gaussian_mixture"),
    "joint": (
        "gaussian",
        "laplace",
        "gaussian_mixture",
        "student_t",
        "asymmetric_laplace",
        "persistent_heavy_tails",
        "regime_shift",
        "nonlinear",
    ),
}
MODELS = {
    "single": ("dqlm", "exdqlm", "qdesn_al", "qdesn_exal"),
    "joint": ("joint_al", "independent_al", "joint_exal", "independent_exal"),
}


class _Preset(NamedTuple):
    al: MCMC
    exal: MCMC
    replicates: int
    vb_replicates: int


_SHORT = MCMC(chains=2, warmup=100, draws=250)
_LONG = MCMC(chains=3, warmup=5000, draws=4000, thin=5)
_PRESETS = {
    ("single", "quick"): _Preset(_SHORT, _SHORT, replicates=1, vb_replicates=0),
    ("single", "paper"): _Preset(_LONG, _LONG, replicates=1, vb_replicates=0),
    ("joint", "quick"): _Preset(_SHORT, _SHORT, replicates=1, vb_replicates=2),
    ("joint", "paper"): _Preset(
        MCMC(chains=8, warmup=2000, draws=1500, thin=4),
        MCMC(chains=8, warmup=8000, draws=5000, thin=8),
        replicates=1,
        vb_replicates=50,
    ),
}


class Study(Settings):
    """One of the paper's two simulation studies. A key left out takes the preset's value."""

    kind: Literal["single", "joint"]
    """`single` sets Q-DESN against DQLM and exDQLM; `joint` sets joint against independent fits."""
    preset: Literal["quick", "paper"] = "quick"
    """`quick` takes minutes, with short chains; `paper` has the paper's chains and replicates."""
    cases: tuple[str, ...] | None = Field(None, min_length=1)
    """The error families or mechanisms to run, such as `gaussian`. Left out, all of them."""
    replicates: int | None = Field(None, ge=1, le=1000)
    """Series, each with its own reservoir, fitted by both MCMC and VB."""
    vb_replicates: int | None = Field(None, ge=0, le=1000)
    """Further series that the joint study fits by VB alone; 0 for none."""
    chains: int | None = Field(None, ge=2, le=limits.CHAINS)
    """Number of MCMC chains."""
    warmup: int | None = Field(None, ge=0, le=limits.DRAWS)
    """Sweeps discarded at the start of each chain."""
    draws: int | None = Field(None, ge=10, le=limits.DRAWS)
    """Draws kept from each chain."""
    thin: int | None = Field(None, ge=1, le=1000)
    """Sweeps for each kept draw."""
    seed: Seed = 0
    """Seed of the series, the reservoirs and the chains."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        known = CASES[self.kind]
        for case in self.cases or ():
            if case not in known:
                raise ValueError(
                    f"cases: the {self.kind} study has no {case!r}; choose from {', '.join(known)}"
                )
        if self.kind == "single" and self.vb_replicates:
            raise ValueError("vb_replicates belongs to the joint study; use replicates")
        return self

    @property
    def case_names(self) -> tuple[str, ...]:
        """The cases to run, in the paper's order."""
        return tuple(case for case in CASES[self.kind] if case in (self.cases or (case,)))

    @property
    def model_names(self) -> tuple[str, ...]:
        """The models compared."""
        return MODELS[self.kind]

    @property
    def n_replicates(self) -> int:
        """`replicates`, or the preset's."""
        return self.replicates or self._preset.replicates

    @property
    def n_vb_replicates(self) -> int:
        """`vb_replicates`, or the preset's."""
        return self._preset.vb_replicates if self.vb_replicates is None else self.vb_replicates

    def mcmc(self, model: str) -> MCMC:
        """The chains of a model: the preset's for its likelihood, with this study's changes."""
        preset = self._preset.exal if likelihood_of(model) == "exal" else self._preset.al
        changes = self.model_dump(include={"chains", "warmup", "draws", "thin"}, exclude_none=True)
        return preset.model_copy(update=changes)

    @property
    def _preset(self) -> _Preset:
        return _PRESETS[self.kind, self.preset]


def vb_beside(mcmc: MCMC) -> VB:
    """The variational method that a study sets beside these chains: as many draws as one has."""
    return VB(draws=min(mcmc.draws, 1000))


def likelihood_of(model: str) -> Literal["al", "exal"]:
    """The working likelihood of one of `MODELS`."""
    return "exal" if model == "exdqlm" or model.endswith("exal") else "al"
