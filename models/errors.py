"""Errors that a user can act on."""

from os import PathLike


class InputError(Exception):
    """Bad input: which file, where in it, what is wrong and what to do about it."""

    def __init__(self, file: str | PathLike[str], place: str, problem: str, remedy: str) -> None:
        super().__init__(str(file), place, problem, remedy)  # all four, so that it pickles
        self.file, self.place, self.problem, self.remedy = str(file), place, problem, remedy

    def __str__(self) -> str:
        where = ": ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.problem.rstrip('.')}. {self.remedy}"


class HydraulicError(Exception):
    """EPANET could not solve the network in the state it was given."""
